/**
 * Whether a call may be made, must wait or is refused. All that is under way has reserved its worst case, and the
 * last call is let through only while what is spent and reserved leaves something. So that one call is all that a
 * budget can be exceeded by, and a strict budget does not let it through.
 */
import * as Effect from "effect/Effect"
import type { BudgetScope } from "../graph/budget.ts"
import { formatUsd } from "../input/money.ts"
import type { Database } from "../store/connection/database.ts"
import type { StoreError } from "../store/connection/errors.ts"
import { type BudgetUse, budgetsOver, scopesOf } from "../store/spend/budgets.ts"
import { toUsd } from "../store/spend/ledger.ts"
import { idleReservationsAbove, type Reservation, reserveIfRoom } from "../store/spend/reservations.ts"
import type { Token } from "../store/tasks/settle.ts"
import { BudgetExceeded, toBudget } from "./budgets.ts"

/** Money that is asked for. */
export interface Need {
  /** The maximum of a `ctx.spend` must fit any budget, and so must a batch. */
  readonly of: "spend" | "batch" | "call"
  readonly nanoUsd: number
  /** Why it may cost more than that, as a clause. */
  readonly unbounded?: string | undefined
}

/** It may fit once calls that are under way have ended. */
export interface Wait {
  readonly waitsFor: BudgetScope
}

export type Allowance = "granted" | Wait

/** A `ctx.spend` that has made no call for this many milliseconds may be waiting for the one who waits for it. */
const idleTime = 1000

/** Under steady traffic a call would never be alone, so after this many milliseconds it only has to be the last. */
const longestWaitToBeAlone = 30_000

const reasonFor = ({ of, nanoUsd, unbounded }: Need): string | undefined => {
  if (of === "spend") return undefined
  const what = of === "batch" ? "a batch" : "a call"
  const remedy = "state its maximum with ctx.spend"
  const loosen = of === "batch" ? "" : ", or use --no-strict"
  return unbounded === undefined
    ? `${what} that may cost up to ${formatUsd(toUsd(nanoUsd))}. Lower its output cap or its size, or ${remedy}${loosen}.`
    : `${what} with no finite worst case: ${unbounded}. You can also ${remedy}${loosen}.`
}

type Judgement =
  | BudgetExceeded
  | Wait
  /** The most that may be spent and reserved when it goes, if its own amount is not to count. */
  | { readonly ceiling?: number }

/** `held` is the part of the budget's reservations that cannot be waited for. */
export const judge = (budget: BudgetUse, need: Need, held: number, waited: number): Judgement => {
  const { scope, limit, spent, reserved } = budget
  const isBounded = need.unbounded === undefined
  if (isBounded && spent + reserved + need.nanoUsd <= limit) return {}
  if (need.of !== "spend" && spent >= limit) return new BudgetExceeded({ ...toBudget(budget), neededUsd: 0 })
  if (need.of !== "call" || budget.strict) {
    if (isBounded && spent + held + need.nanoUsd <= limit) return { waitsFor: scope }
    const neededUsd = toUsd(isBounded ? held + need.nanoUsd : limit + 1)
    return new BudgetExceeded({ ...toBudget(budget), neededUsd, reason: reasonFor(need) })
  }
  if (reserved <= held) return { ceiling: spent + reserved }
  return waited >= longestWaitToBeAlone && spent + reserved < limit ? { ceiling: limit - 1 } : { waitsFor: scope }
}

/** For each budget, what the task and those above it have set aside with `ctx.spend` and are not using. */
const heldAbove = Effect.fnUntraced(function* (num: number, need: Need) {
  const held = new Map<BudgetScope, number>()
  for (const holder of yield* idleReservationsAbove(num)) {
    // A `ctx.spend` inside another reserves nothing, so the task's others are beside this one, and will end.
    if (need.of === "spend" && holder.num === num) continue
    for (const scope of yield* scopesOf(holder.num)) held.set(scope, (held.get(scope) ?? 0) + holder.nanoUsd)
  }
  return held
})

/**
 * Sets money aside, atomically against every budget over the task. `known` are those budgets, if they were just read.
 * It gives `lost` if the token no longer holds.
 */
export const reserve = Effect.fnUntraced(function* (
  reservation: Reservation & Token,
  need: Need,
  waited: number,
  known: ReadonlyArray<BudgetUse> = [],
): Effect.fn.Return<Allowance | "lost", BudgetExceeded | StoreError, Database> {
  for (let budgets = known; ; budgets = yield* budgetsOver(reservation.num)) {
    const held = waited >= idleTime ? yield* heldAbove(reservation.num, need) : undefined
    const ceilings = new Map<BudgetScope, number>()
    let wait: Wait | undefined
    for (const budget of budgets) {
      const judgement = judge(budget, need, held?.get(budget.scope) ?? 0, waited)
      if (judgement instanceof BudgetExceeded) return yield* judgement
      if ("waitsFor" in judgement) wait ??= judgement
      else if (judgement.ceiling !== undefined) ceilings.set(budget.scope, judgement.ceiling)
    }
    if (wait !== undefined) return wait

    const left = need.unbounded === undefined ? [] : budgets.map(({ limit, spent }) => limit - spent)
    const padding = Math.max(need.nanoUsd, ...left) - need.nanoUsd
    const terms = { ceilings, padding, calls: need.of === "spend" ? 0 : 1 }
    const outcome = yield* reserveIfRoom(reservation, need.nanoUsd, terms)
    if (outcome !== "no room") return outcome
  }
})
