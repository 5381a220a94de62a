// @ts-check
"use strict";

const { Cluster, Redis } = require("ioredis");

/** @typedef {import("ioredis").Redis | import("ioredis").Cluster} Client */

const [mode, port] = process.argv.slice(2);

/**
 * Connects as the command line says: `plain` or `cluster`, and the port of a node.
 * @returns {Client}
 */
function connect() {
  const address = { host: "127.0.0.1", port: Number(port) };
  const options = { maxRetriesPerRequest: null };
  return mode === "cluster"
    ? new Cluster([address], { redisOptions: options, slotsRefreshTimeout: 60_000 })
    : new Redis({ ...address, ...options });
}

/**
 * Runs a driver. A rejection ends the process with an error.
 * @param {() => Promise<void>} driver
 */
async function run(driver) {
  await driver();
  process.stdout.write("passed\n", () => process.exit(0));
}

module.exports = { connect, run };
