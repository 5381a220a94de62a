//! `cjson`, `cmsgpack`, `struct` and `bit`.

use crate::host::Host;

#[test]
fn cjson_converts() {
    Host::new().check_values(&[
        (
            "cjson.encode({1, 'a', true, cjson.null, {}, {b = {2}}})",
            r#"[1,"a",true,null,{},{"b":[2]}]"#,
        ),
        (
            "cjson.encode({0.1, -1e-5, 1e14, 1 / 3, 1700000000000})",
            "[0.1,-1e-05,1e+14,0.33333333333333,1700000000000]",
        ),
        (r#"cjson.encode('"/\n\1\127é')"#, r#""\"\/\n\u0001\u007fé""#),
        ("cjson.encode({[3] = 1}), cjson.encode({[0] = 1})", r#"[null,null,1],{"0":1}"#),
        ("unpack(cjson.decode(' [1, -2.5e1, 0x10, +1, -inf, false] '))", "1,-25,16,1,-inf,false"),
        (r#"cjson.decode([["a\t\u00e9\ud83d\ude00"]])"#, "a\té😀"),
        (r#"cjson.decode('{"a": {"b": null}}').a.b == cjson.null"#, "true"),
        ("cjson.new().encode_sparse_array(true, 3)", "true,3,10"),
        ("cjson.encode_sparse_array()", "false,2,10"),
        ("cjson.encode_number_precision(3), cjson.encode(1234.5)", "3,1.23e+03"),
        ("cjson.encode_invalid_numbers('null'), cjson.encode(1 / 0)", "null,null"),
    ]);
}

#[test]
fn cjson_refuses() {
    Host::new().check_errors(&[
        ("cjson.encode()", "bad argument #1 to 'encode' (expected 1 argument)"),
        ("cjson.encode(type)", "user_script:1: Cannot serialise function: type not supported"),
        ("cjson.encode(0 / 0)", "Cannot serialise number: must not be NaN or Inf"),
        ("cjson.encode({[20] = 1})", "Cannot serialise table: excessively sparse array"),
        ("cjson.encode({[true] = 1})", "boolean: table key must be a number or string"),
        ("local t = {} t.t = t cjson.encode(t)", "excessive nesting (1001)"),
        ("cjson.decode('')", "Expected value but found T_END at character 1"),
        ("cjson.decode('[1 2]')", "Expected comma or array end but found T_NUMBER at character 4"),
        ("cjson.decode('{1}')", "Expected object key string but found T_NUMBER at character 2"),
        ("cjson.decode('1 x')", "Expected the end but found invalid token at character 3"),
        (r#"cjson.decode('"a')"#, "found unexpected end of string at character 3"),
        (r#"cjson.decode([["\ud83d"]])"#, "found invalid unicode escape code at character 2"),
        ("cjson.decode(('['):rep(1001))", "nested data structures (1001) at character 1001"),
        ("cjson.encode_max_depth(0)", "expected integer between 1 and 2147483647"),
        ("cjson.decode_invalid_numbers('off') cjson.decode('01')", "found invalid number"),
    ]);
}

#[test]
fn cmsgpack_takes_the_narrowest_form_and_reads_it_back() {
    let cases = [
        ("nil", "c0"),
        ("true", "c3"),
        ("127", "7f"),
        ("128", "cc80"),
        ("256", "cd0100"),
        ("65536", "ce00010000"),
        ("2^32", "cf0000000100000000"),
        ("-32", "e0"),
        ("-128", "d080"),
        ("-129", "d1ff7f"),
        ("-2^31", "d280000000"),
        ("-2^31 - 1", "d3ffffffff7fffffff"),
        ("1.5", "ca3fc00000"),
        ("2^63", "ca5f000000"),
        ("0.1", "cb3fb999999999999a"),
        ("'a'", "a161"),
    ];
    let mut host = Host::new();
    for (value, packed) in cases {
        let both = format!(
            "hex(cmsgpack.pack({value})), cmsgpack.unpack(cmsgpack.pack({value})) == {value}"
        );
        host.check_values(&[(&both, &format!("{packed},true"))]);
    }
    host.check_values(&[
        ("hex(cmsgpack.pack({}, {1}, {a = 1}, {[2] = 1}))", "90910181a16101810201"),
        ("hex(cmsgpack.pack(('a'):rep(256)):sub(1, 3))", "da0100"),
        ("hex(cmsgpack.pack({('a'):rep(16):byte(1, -1)}):sub(1, 3))", "dc0010"),
        ("cmsgpack.unpack(cmsgpack.pack({a = {1, 'b'}})).a[2]", "b"),
        (r"cmsgpack.unpack_one('\1\2\3', 1)", "2,2"),
        (r"cmsgpack.unpack_limit('\1\192\3', 5)", "-1,1,nil,3"),
        ("#cmsgpack.pack((function() local t = {} t[1] = t return t end)())", "17"),
    ]);
    host.check_errors(&[
        ("cmsgpack.pack()", "MessagePack pack needs input."),
        (r"cmsgpack.unpack('\221\255\255\255\255')", "Missing bytes in input."),
        (r"cmsgpack.unpack('\193')", "Bad data format in input."),
        (r"cmsgpack.unpack('\129\192\1')", "table index is nil"),
        ("cmsgpack.unpack_one('a', 2)", "Start offset 2 greater than input length 1."),
    ]);
}

#[test]
fn struct_packs_and_unpacks() {
    let mut host = Host::new();
    host.check_values(&[
        ("hex(struct.pack('>hI3<hxs', -2, 1, 1, 'a'))", "fffe0000010100006100"),
        ("hex(struct.pack('>!4bfc2', 1, 1, 'abc'))", "010000003f8000006162"),
        (r"struct.unpack('>hBc0s', '\255\254\2abc\0')", "-2,ab,c,8"),
        ("struct.unpack('d', 'x' .. struct.pack('d', 0.1), 2)", "0.1,10"),
        ("struct.size('!bd')", "16"),
    ]);
    host.check_errors(&[
        ("struct.pack('y')", "invalid format option 'y'"),
        ("struct.pack('i33', 1)", "integral size 33 is larger than limit of 32"),
        ("struct.pack('c99999999999', '')", "integral size overflow"),
        ("struct.unpack('i', 'abc')", "data string too short"),
        ("struct.unpack('b', 'abc', -1)", "data string too short"),
        (r"struct.unpack('bc0', '\255')", "data string too short"),
        ("struct.unpack('c0', '1')", "format 'c0' needs a previous size"),
        ("struct.size('s')", "option 's' has no fixed size"),
    ]);
}

#[test]
fn bit_works_on_32_bits() {
    Host::new().check_values(&[
        ("bit.tobit(2^32 + 1), bit.tobit(2^31), bit.bnot('0')", "1,-2147483648,-1"),
        ("bit.band(7, 6, 3), bit.bor(1, 2, 4), bit.bxor(1, 3)", "2,7,2"),
        ("bit.lshift(1, 33), bit.rshift(-1, 28), bit.arshift(-8, 1)", "2,15,-4"),
        ("bit.rol(2^31, 1), bit.ror(2, 1), bit.bswap(1)", "1,1,16777216"),
        ("bit.tohex(255), bit.tohex(255, -3), bit.tohex(1, -2^31)", "000000ff,0FF,00000001"),
    ]);
}
