/** The engine's claims: waiting for a slot, running in a fiber of their own, or ended and not yet recorded. */
import type { Fiber } from "effect/Fiber"
import type { Settlement } from "../../store/tasks/settle.ts"
import type { AttemptState } from "../attempt/state.ts"

export interface Ended {
  readonly attempt: AttemptState
  readonly settlement: Settlement
  /** Milliseconds. */
  readonly ranFor: number
}

export class Slots {
  /**
   * Every claim, in any of the three stages. Not a Set: the tables that one outgrows point to their successors, so
   * all that ever passed through it would stay in memory until the next full garbage collection.
   */
  readonly attempts: Array<AttemptState> = []
  /** Claimed ahead, the next first. */
  readonly waiting: Array<{ readonly attempt: AttemptState; readonly since: number }> = []
  ended: Array<Ended> = []
  /** Those of the running attempts, and of some that have ended. Not a FiberSet, for the same reason. */
  fibers: Array<Fiber<void>> = []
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

  admit(attempts: ReadonlyArray<AttemptState>, since: number): void {
    for (const attempt of attempts) {
      this.attempts.push(attempt)
      this.waiting.push({ attempt, since })
    }
    this.fill()
  }

  /** Passes the attempt's slot on at once. */
  finish(ended: Ended): void {
    this.ended.push(ended)
    this.running--
    this.fill()
  }

  /** Takes out those that wait for a slot, which will then never get one. */
  takeWaiting(): Array<AttemptState> {
    return this.waiting.splice(0).map(({ attempt }) => attempt)
  }

  /** For outcomes that are dealt with. */
  forgetEnded(done: ReadonlyArray<Ended>): void {
    const gone = new Set(done.map(({ attempt }) => attempt))
    this.ended = this.ended.filter(({ attempt }) => !gone.has(attempt))
    this.forget(gone)
  }

  /** For claims that the store no longer counts as this engine's. */
  forget(gone: ReadonlySet<AttemptState>): void {
    let kept = 0
    for (const attempt of this.attempts) if (!gone.has(attempt)) this.attempts[kept++] = attempt
    this.attempts.length = kept
    this.fibers = this.fibers.filter((fiber) => fiber.pollUnsafe() === undefined)
  }

  private fill(): void {
    // An attempt can end while it is being launched.
    if (this.filling) return
    this.filling = true
    while (this.running < this.capacity) {
      const next = this.waiting.shift()
      if (next === undefined) break
      this.running++
      this.fibers.push(this.launch(next.attempt))
    }
    this.filling = false
  }
}
