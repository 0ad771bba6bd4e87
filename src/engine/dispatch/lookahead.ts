/**
 * How many tasks to claim beyond the free slots. A transaction costs about as much as twenty pooled or inline tasks
 * that do next to nothing, so while a name's tasks prove that brief, the next ones are claimed ahead and wait here.
 */
import type { AttemptState } from "../attempt/state.ts"
import type { Ended } from "./slots.ts"

/** An attempt that ran for less than this many milliseconds is brief. */
const briefTime = 2
const mostAhead = 256

/** A task that has waited this long for a slot is given back, so that another engine can have it. */
export const longestWaitAhead = 100

/** A limit counts claims, and a fresh process costs far more than a transaction. */
const mayBeClaimedAhead = ({ handler }: AttemptState): boolean =>
  handler.isolation !== "process" && handler.limits.length === 0

export class Lookahead {
  /** The names whose tasks may be claimed ahead now. */
  readonly names = new Set<string>()
  size = 0

  /** Doubles while nearly all that ends is brief, and drops to nothing when it is not. */
  learnFrom(ended: ReadonlyArray<Ended>): void {
    let brief = 0
    for (const { attempt, ranFor } of ended) {
      if (ranFor >= briefTime || !mayBeClaimedAhead(attempt)) continue
      this.names.add(attempt.handler.name)
      brief++
    }
    if (brief * 4 >= ended.length * 3) this.size = Math.min(mostAhead, Math.max(this.size, brief) + brief)
    else this.reset()
  }

  reset(): void {
    this.size = 0
    this.names.clear()
  }
}
