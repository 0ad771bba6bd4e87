/** A snap that runs under `snap exec` meters calls that the gateway meters too. One ledger must hold each only once. */
import * as Effect from "effect/Effect"
import { scopesOf } from "../../store/spend/budgets.ts"
import { findTasks } from "../../store/tasks/rows.ts"

/**
 * If one of these gateways keeps its books in this database, what to tell the task `num`. That gateway holds the call
 * to its own budgets, so a budget that is over this task alone would count nothing, and is a reason to refuse.
 */
export const bookedByGateway = Effect.fnUntraced(function* (num: number, gatewayTasks: ReadonlyArray<string>) {
  // The last is the outermost.
  const found = yield* findTasks(gatewayTasks)
  const outer = gatewayTasks.flatMap((id) => found.get(id) ?? []).findLast((task) => task.num !== num)
  if (outer === undefined) return undefined
  const shared = yield* scopesOf(outer.num)
  const own = (yield* scopesOf(num)).find((scope) => !shared.includes(scope))
  const booked = `Its calls go through the gateway of task #${outer.num}, and are booked to that task`
  return own === undefined
    ? { isRefused: false, message: `${booked} alone.` }
    : {
        isRefused: true,
        message: `${booked}, so the budget of ${own.replace(":", " ")} could not hold them. Give the inner snap a database of its own with --db, and both budgets hold.`,
      }
})
