/** Requests that wait for room in a budget. They stand in line, so that an engine asks about as often for many as for one. */
import * as Clock from "effect/Clock"
import * as Effect from "effect/Effect"
import * as Latch from "effect/Latch"
import { type Backoff, backoffDelay } from "../../graph/backoff.ts"
import type { BudgetScope } from "../../graph/budget.ts"
import type { Wait } from "../../spend/admission.ts"

const pausesOfFirst: Backoff = { initial: 5, factor: 1.5, max: 250 }

/** How often the others see whether they are still wanted. */
const glance = 250

/** The others ask too, but seldom: they may need less than the first, whose money may in turn be waiting for them. */
const pauseOfOthers = 5000

export class WaitingLines {
  private readonly lines = new Map<BudgetScope, Set<Latch.Latch>>()

  /** Never open, but released whenever this engine frees money. */
  private readonly freed = Latch.makeUnsafe(false)

  /** Has the first of each line ask again now. */
  readonly nudge: Effect.Effect<unknown> = this.freed.release

  /** Runs `ask` until it gives no {@link Wait}, and says whether that was before `isWanted` turned false. */
  readonly untilRoom = Effect.fnUntraced(function* <E, R>(
    this: WaitingLines,
    ask: Effect.Effect<Wait | undefined, E, R>,
    isWanted: () => boolean,
  ) {
    let wait = yield* ask
    while (wait !== undefined && isWanted()) wait = yield* this.standIn(wait.waitsFor, ask, isWanted)
    return wait === undefined
  })

  /** Stays in one budget's line for as long as that budget is in the way. */
  private standIn<E, R>(scope: BudgetScope, ask: Effect.Effect<Wait | undefined, E, R>, isWanted: () => boolean) {
    const line = this.lines.get(scope) ?? new Set()
    const isFirst = Latch.makeUnsafe(line.size === 0)
    this.lines.set(scope, line.add(isFirst))
    const leave = Effect.sync(() => {
      line.delete(isFirst)
      const [next] = line
      if (next === undefined) this.lines.delete(scope)
      else next.openUnsafe()
    })
    const { freed } = this
    return Effect.gen(function* () {
      let [askedAt, tries] = [yield* Clock.currentTimeMillis, 0]
      for (;;) {
        if (isFirst.isOpen()) yield* Effect.timeoutOption(freed.await, backoffDelay(pausesOfFirst, ++tries, 0.5))
        else yield* Effect.timeoutOption(isFirst.await, glance)
        if (!isWanted()) return { waitsFor: scope }
        if (!isFirst.isOpen() && (yield* Clock.currentTimeMillis) - askedAt < pauseOfOthers) continue
        const wait = yield* ask
        if (wait?.waitsFor !== scope) return wait
        askedAt = yield* Clock.currentTimeMillis
      }
    }).pipe(Effect.ensuring(leave))
  }
}
