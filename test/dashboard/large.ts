import * as Effect from "effect/Effect"
import { task, workflow } from "../../src/index.ts"
import { planWorkflow } from "../../src/tasks/plan.ts"
import { startRun } from "../../src/tasks/start-run.ts"

const [split, resize, merge] = ["split", "resize", "merge"].map((name) => task({ name }, () => name))

/**
 * Fills a database with `total` tasks. The run "wide" has 10,000 of them: one, a fan-out, and one more. It is half
 * done, and its task 5,000 has failed. The others have ended, each with its events and a cost.
 */
export const fillLarge = async (database, total) => {
  const wide = workflow((flow) => {
    const parts = flow.add(split)
    const resized = Array.from({ length: 9998 }, () => flow.add(resize, null, { dependsOn: parts }))
    return flow.add(merge, null, { dependsOn: resized })
  })
  await database.run(Effect.flatMap(planWorkflow(wide, {}), (plan) => startRun(plan, "wide")))
  const time = `CAST(${Date.now()} AS BIGINT)`
  for (const statement of [
    `UPDATE snap.tasks SET status = 'completed', category = 'succeeded', attempt = 1, blocked = 0,
      started_at = created_at + num, ended_at = created_at + num + 1 WHERE num <= 5000`,
    "UPDATE snap.tasks SET status = 'failed', category = 'failed' WHERE num = 5000",
    `WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${total - 10_000})
      INSERT INTO snap.tasks (id, name, status, category, priority, attempt, created_at, updated_at, started_at, ended_at)
      SELECT 'old-' || i, 'job-' || (i % 20), 'completed', 'succeeded', 0, 1,
        ${time} - i * 1000, ${time} - i * 1000, ${time} - i * 1000, ${time} - i * 1000 + 40 FROM n`,
    `INSERT INTO snap.attempts (task_num, attempt, outcome, started_at, ended_at)
      SELECT num, 1, status, started_at, ended_at FROM snap.tasks WHERE ended_at IS NOT NULL`,
    "INSERT INTO snap.events (task_num, at, status) SELECT num, started_at, 'running' FROM snap.tasks WHERE ended_at IS NOT NULL",
    "INSERT INTO snap.events (task_num, at, status) SELECT num, ended_at, status FROM snap.tasks WHERE ended_at IS NOT NULL",
    `INSERT INTO snap.costs (at, task_num, task_name, run_id, origin, nano_usd, model)
      SELECT ended_at, num, name, run_id, 'metered', 1000000, 'gpt-4o' FROM snap.tasks WHERE ended_at IS NOT NULL`,
  ]) {
    await database.query(statement)
  }
}
