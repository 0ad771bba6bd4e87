/** One client of a fleet, which does one thing at a time until it is killed. */
import { Engine } from "snap-orchestrator"
import { settings } from "./harness.js"
import { budgeted, single } from "./tasks.ts"

const engine = new Engine({ db: settings.db, tasks: [single, budgeted], maxWorkers: 1 })
if (settings.enqueues) {
  const [{ id: shared }, first] = [await engine.describe(1), await single.delay()]
  console.log("ready")
  for (let last = first; ; ) last = await single.delay(undefined, { dependsOn: [last, shared] })
}
await engine.start()
console.log("ready")
