// @ts-check
"use strict";

const assert = require("node:assert/strict");
const { once } = require("node:events");
const { Cluster } = require("ioredis");
const { connect, run } = require("./connect.cjs");

/** @typedef {import("./connect.cjs").Client} Client */

const KEYS = Array.from({ length: 300 }, (_, number) => `key:${number}`);

/** @param {Client} client */
async function pipelines(client) {
  await Promise.all(KEYS.map((key) => client.set(key, key)));
  assert.deepEqual(await Promise.all(KEYS.map((key) => client.get(key))), KEYS);

  const bytes = Buffer.from([0, 255, 13, 10]);
  const pipeline = client.pipeline().set("{p}a", bytes).getBuffer("{p}a").sadd("{p}b", 1, 2);
  assert.deepEqual(await pipeline.exec(), [[null, "OK"], [null, bytes], [null, 2]]);

  const transaction = client.multi().hset("{t}a", { field: "1" }).incr("{t}b").hgetall("{t}a");
  assert.deepEqual(await transaction.exec(), [[null, 1], [null, 1], [null, { field: "1" }]]);
  await assert.rejects(client.lpush("{t}a", "x"), /WRONGTYPE/);
}

/** @param {Client} client */
async function scanning(client) {
  /** @type {string[]} */
  const found = [];
  for (const node of client instanceof Cluster ? client.nodes("master") : [client]) {
    for await (const keys of node.scanStream({ match: "key:*", count: 20 })) found.push(...keys);
  }
  assert.deepEqual(found.sort(), [...KEYS].sort());
}

/** @param {Client} client */
async function scripts(client) {
  const source = "return {redis.call('GET', KEYS[1]), cjson.decode(ARGV[1]).n}";
  for (const key of KEYS.slice(0, 20)) {
    assert.deepEqual(await client.eval(source, 1, key, '{"n":7}'), [key, 7]);
  }
}

/** @param {Client} client */
async function waiting(client) {
  const popped = connect().blpop("queue", 0);
  await client.rpush("queue", "job");
  assert.deepEqual(await popped, ["queue", "job"]);

  const subscriber = connect();
  await subscriber.subscribe("news");
  const message = once(subscriber, "message");
  await client.publish("news", "hello");
  assert.deepEqual(await message, ["news", "hello"]);
}

run(async () => {
  const client = connect();
  for (const scenario of [pipelines, scanning, scripts, waiting]) await scenario(client);
});
