/** The engine's claims: waiting for a slot, running in a fiber of their own, or ended and not yet recorded. */
import type { Fiber } from "effect/Fiber"
import type { Settlement } from "../../store/tasks/settle.ts"
import type { AttemptState } from "../attempt/state.ts"

export interface Ended {
  readonly attempt: AttemptState
  readonly settlement: Settlement
}

export class Slots {
  /**
   * Every claim, in any of the three stages. Not a Set: the tables that one outgrows point to their successors, so
   * all that ever passed through it would stay in memory until the next full garbage collection.
   */
  readonly attempts: Array<AttemptState> = []
  /** Claimed ahead, the next first. */
  readonly waiting: Array<AttemptState> = []
  readonly ended: Array<Ended> = []
  running = 0
  private readonly capacity: number
  private readonly launch: (attempt: AttemptState) => Fiber<void>
  private filling = false

  constructor(capacity: number, launch: (attempt: AttemptState) => Fiber<void>) {
    this.capacity = capacity
    this.launch = launch
  }

  get free(): number {
    return this.capacity - this.running
  }

  admit(attempts: ReadonlyArray<AttemptState>): void {
    for (const attempt of attempts) {
      this.attempts.push(attempt)
      this.waiting.push(attempt)
    }
    this.fill()
  }

  /** Passes the attempt's slot on at once. */
  finish(attempt: AttemptState, settlement: Settlement): void {
    attempt.end()
    attempt.ranFor = performance.now() - attempt.startedAt
    this.ended.push({ attempt, settlement })
    this.running--
    this.fill()
  }

  /** For claims that the store no longer counts as this engine's. */
  forget(attempts: Iterable<AttemptState>): void {
    const gone = new Set(attempts)
    let kept = 0
    for (const attempt of this.attempts) if (!gone.has(attempt)) this.attempts[kept++] = attempt
    this.attempts.length = kept
  }

  private fill(): void {
    // An attempt can end while it is being launched.
    if (this.filling) return
    this.filling = true
    while (this.running < this.capacity) {
      const attempt = this.waiting.shift()
      if (attempt === undefined) break
      this.running++
      attempt.startedAt = performance.now()
      attempt.fiber = this.launch(attempt)
    }
    this.filling = false
  }
}
