// @ts-check
"use strict";

const assert = require("node:assert/strict");
const { FlowProducer, Queue, QueueEvents, Worker } = require("bullmq");
const { connect, run } = require("./connect.cjs");

/** @typedef {{ value: number, failures: number }} Task */
/** @typedef {import("bullmq").Job<Task, number>} Job */

const DELAY_MS = 200;
const ATTEMPTS = 3;

/**
 * Fails as often as its task says, and then adds its children's results to its own value.
 * @param {Job} job
 * @returns {Promise<number>}
 */
async function work(job) {
  if (job.attemptsMade < job.data.failures) throw new Error("not this time");
  /** @type {Record<string, number>} */
  const children = await job.getChildrenValues();
  return Object.values(children).reduce((sum, value) => sum + value, job.data.value);
}

run(async () => {
  const client = connect();
  // A cluster needs all of a queue's keys in one slot. One node spreads them over its workers.
  const queueName = client.isCluster ? "{jobs}" : "jobs";
  /** @type {import("bullmq").Queue<Task, number>} */
  const queue = new Queue(queueName, { connection: client });
  const events = new QueueEvents(queueName, { connection: connect(), lastEventId: "0" });
  events.setMaxListeners(0);
  queue.setMaxListeners(0);
  const workers = [1, 2].map(
    () => new Worker(queueName, work, { connection: connect(), concurrency: 4 }),
  );
  for (const worker of workers) worker.on("error", (error) => assert.fail(error));

  const values = Array.from({ length: 60 }, (_, value) => value);
  const jobs = await queue.addBulk(
    values.map((value) => ({
      name: "task",
      data: { value, failures: value % ATTEMPTS },
      opts: {
        delay: value % 2 ? DELAY_MS : 0,
        priority: value % 5,
        attempts: ATTEMPTS,
        backoff: { type: "exponential", delay: 20 },
      },
    })),
  );
  assert.deepEqual(await Promise.all(jobs.map((job) => job.waitUntilFinished(events))), values);
  for (const job of await queue.getCompleted()) {
    assert.equal(job.attemptsMade, job.data.failures + 1);
    assert.ok(Number(job.processedOn) >= job.timestamp + (job.data.value % 2) * DELAY_MS);
  }

  const doomed = await queue.add("task", { value: 0, failures: ATTEMPTS }, { attempts: ATTEMPTS });
  await assert.rejects(doomed.waitUntilFinished(events), /not this time/);

  /** @param {number} value */
  const step = (value) => ({ name: "step", queueName, data: { value, failures: 0 } });
  const flows = new FlowProducer({ connection: connect() });
  const flow = await flows.add({ ...step(1), children: [step(10), step(100)] });
  assert.equal(await flow.job.waitUntilFinished(events), 111);

  const counts = await queue.getJobCounts("completed", "failed", "delayed", "active");
  assert.deepEqual(counts, { completed: values.length + 3, failed: 1, delayed: 0, active: 0 });
  await Promise.all(workers.map((worker) => worker.close()));
  await queue.obliterate();
  assert.deepEqual(await queue.getJobCounts("completed"), { completed: 0 });
});
