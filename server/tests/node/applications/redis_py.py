"""Drives a cluster with redis-py. Arguments: the word `cluster`, and the port of one node."""

import sys

from redis.cluster import RedisCluster

HOST = "127.0.0.1"
KEYS = [f"key:{number}" for number in range(300)]


def expect(found: object, wanted: object) -> None:
    assert found == wanted, f"got {found!r}, wanted {wanted!r}"


def pipelines(client: RedisCluster) -> None:
    pipeline = client.pipeline()
    for key in KEYS:
        pipeline.set(key, key)
        pipeline.get(key)
    expect(pipeline.execute(), [reply for key in KEYS for reply in (True, key)])
    expect(client.mget_nonatomic(KEYS), KEYS)

    transaction = client.pipeline(transaction=True)
    transaction.hset("{t}hash", mapping={"a": "1", "b": "2"})
    transaction.zadd("{t}scores", {"a": 1.5})
    transaction.hget("{t}hash", "b")
    transaction.zcard("{t}scores")
    expect(transaction.execute(), [2, 1, "2", 1])


def scanning(client: RedisCluster) -> None:
    expect(sorted(client.scan_iter(match="key:*", count=20)), sorted(KEYS))


def scripts(client: RedisCluster) -> None:
    source = "return redis.call('INCRBY', KEYS[1], ARGV[1])"
    sha = client.script_load(source)
    for number in range(20):
        expect(client.eval(source, 1, f"counter:{number}", "2"), 2)
        expect(client.evalsha(sha, 1, f"counter:{number}", "3"), 5)
    with client.lock("lock", timeout=600):
        expect(client.lock("lock").acquire(blocking=False), False)
    expect(client.exists("lock"), 0)


def messages(client: RedisCluster) -> None:
    subscriber = client.pubsub()
    subscriber.subscribe("news")
    expect(subscriber.get_message(timeout=60)["type"], "subscribe")
    for node in client.get_primaries():
        client.publish("news", node.name, target_nodes=node)
        expect(subscriber.get_message(timeout=60)["data"], node.name)
    subscriber.close()

    subscriber, owner = client.pubsub(), client.get_node_from_key("local")
    subscriber.ssubscribe("local")
    expect(subscriber.get_sharded_message(timeout=60, target_node=owner)["type"], "ssubscribe")
    expect(client.spublish("local", "hello"), 1)
    expect(subscriber.get_sharded_message(timeout=60, target_node=owner)["data"], "hello")
    subscriber.close()


def moving_slot(client: RedisCluster, key: str) -> None:
    """Moves a slot behind the client's back, so that it meets ASK and then MOVED."""
    slot, old = client.keyslot(key), client.get_node_from_key(key)
    new = next(node for node in client.get_primaries() if node != old)
    source, target = client.get_redis_connection(old), client.get_redis_connection(new)
    source_id, target_id = (node.execute_command("CLUSTER", "MYID") for node in (source, target))
    client.set(key, "moved")
    target.execute_command("CLUSTER", "SETSLOT", slot, "IMPORTING", source_id)
    source.execute_command("CLUSTER", "SETSLOT", slot, "MIGRATING", target_id)
    keys = source.execute_command("CLUSTER", "GETKEYSINSLOT", slot, 100)
    source.migrate(HOST, new.port, keys, 0, 60_000)
    expect(client.get(key), "moved")
    for node in (target, source):
        node.execute_command("CLUSTER", "SETSLOT", slot, "NODE", target_id)
    expect(client.get(key), "moved")
    expect(client.get_node_from_key(key).name, new.name)


def main(port: int) -> None:
    clients = [RedisCluster(HOST, port, protocol=n, decode_responses=True) for n in (2, 3)]
    for client in clients:
        for scenario in (pipelines, scanning, scripts, messages):
            scenario(client)
        client.flushall()
    for number, client in enumerate(clients):
        moving_slot(client, f"nomad:{number}")
    print("passed")


if __name__ == "__main__":
    main(int(sys.argv[2]))
