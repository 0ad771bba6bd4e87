/** Which step the calling code is in. */
import type { AsyncLocalStorage } from "node:async_hooks"

export interface RunningStep {
  readonly name: string
  readonly outer: RunningStep | undefined
  /** Money may have been spent in it, so its value is worth waiting for. */
  isPaid: boolean
  /** A call in it was refused, so its value may be incomplete. */
  isSpoilt: boolean
}

/** Made on demand, as most tasks have no steps and loading it takes time. */
let storage: AsyncLocalStorage<{ readonly owner: Steps; readonly step: RunningStep }> | undefined

/** The steps of one attempt that have begun and are not stored yet. */
export class Steps {
  private readonly running = new Set<RunningStep>()
  private onChange: (() => void) | undefined

  get current(): RunningStep | undefined {
    const found = storage?.getStore()
    return found?.owner === this ? found.step : undefined
  }

  async run<A>(name: string, work: (step: RunningStep) => Promise<A>): Promise<A> {
    storage ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)()
    const step = { name, outer: this.current, isPaid: false, isSpoilt: false }
    this.running.add(step)
    try {
      return await storage.run({ owner: this, step }, work, step)
    } finally {
      this.running.delete(step)
      this.onChange?.()
    }
  }

  /** Marks a step and those around it. */
  mark(step: RunningStep | undefined, as: "isPaid" | "isSpoilt"): void {
    for (let each = step; each !== undefined; each = each.outer) each[as] = true
    this.onChange?.()
  }

  /** Waits until no step is running that was paid for and may still be stored. */
  async paidOnesStored(): Promise<void> {
    while (this.running.values().some(({ isPaid, isSpoilt }) => isPaid && !isSpoilt))
      await new Promise<void>((resolve) => (this.onChange = resolve))
  }
}
