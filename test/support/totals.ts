import { expect } from "bun:test"
import { budgetsOf, periodStart } from "../../src/store/spend/budgets.ts"

const sum = (rows) => rows.reduce((total, row) => total + (row.nano_usd ?? 0), 0)

/** Checks each budget's figures against plain sums over the ledger and the reservations, and gives them. */
export const expectTrueTotals = async (store, message) => {
  const [budgets, costs, reservations, tasks, edges] = await Promise.all(
    ["budgets", "costs", "reservations", "tasks", "edges WHERE rule = 'parent'"].map((rows) =>
      store.query(`SELECT * FROM snap.${rows}`),
    ),
  )
  const expected = budgets.map(({ scope, task_num, nano_usd, is_strict }) => {
    const family = new Set([task_num])
    for (const num of family) {
      for (const edge of edges) if (edge.from_num === num) family.add(edge.to_num)
      for (const task of tasks) if (task.added_by === num) family.add(task.num)
    }
    const covers = (row) => {
      if (task_num !== null) return family.has(row.task_num)
      return scope.startsWith("run:") ? row.run_id === scope.slice(4) : row.at >= periodStart(scope, Date.now())
    }
    const open = reservations.map((row) => ({
      ...row,
      at: Date.now(),
      run_id: tasks.find(({ num }) => num === row.task_num).run_id,
    }))
    const [spent, reserved] = [sum(costs.filter(covers)), sum(open.filter(covers))]
    return { scope, limit: nano_usd, strict: is_strict === 1, spent, reserved }
  })
  const byScope = (uses) => Object.fromEntries(uses.map(({ scope, ...use }) => [scope, use]))
  const shown = byScope(await store.run(budgetsOf(budgets.map(({ scope }) => scope))))
  expect(shown, message).toEqual(byScope(expected))
  return shown
}
