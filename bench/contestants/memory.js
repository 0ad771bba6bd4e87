/**
 * A real worker's resident memory in MB, over its first `count` tasks for each of `counts`: the median of the second
 * quarter, that of the last, and the peak.
 */
import { Database } from "bun:sqlite"
import { Engine } from "snap-orchestrator"
import { residentMemory } from "../../src/platform/host.ts"
import { startWorker } from "../../test/support/processes.ts"
import { median } from "../median.ts"
import { inputs, report, settings } from "./harness.js"
import { fresh, pooled } from "./tasks.ts"

const { task, queued, counts, db } = settings
const client = new Engine({ db })
for (let done = 0; done < queued; done += 100_000)
  await { fresh, pooled }[task].delayMany(inputs(Math.min(100_000, queued - done)))
await client.stop()

const worker = await startWorker(db, `${import.meta.dir}/tasks.ts`, { args: ["--workers", "4"] })
const lastEnded = new Database(db).query("SELECT MAX(task_num) AS num FROM snap_attempts")
const samples = []
for (let ended = 0; ended < queued; ended = lastEnded.get().num ?? 0) {
  samples.push({ ended, mb: residentMemory(worker.pid) / 2 ** 20 })
  await Bun.sleep(100)
}
worker.kill("SIGTERM")
await worker.ended()

const between = (from, to) => samples.filter(({ ended }) => ended >= from && ended < to).map(({ mb }) => mb)
report(
  counts.map((count) => ({
    count,
    early: median(between(count / 4, count / 2)),
    late: median(between(count * 0.75, count)),
    peak: Math.max(...between(0, count)),
  })),
)
