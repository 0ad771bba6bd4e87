/** A database for programs that use promises. It closes when idle, so that a script can end without closing anything. */
import * as Effect from "effect/Effect"
import * as Exit from "effect/Exit"
import type * as Layer from "effect/Layer"
import * as ManagedRuntime from "effect/ManagedRuntime"

/** Milliseconds from the last use to closing. */
const linger = 100

export class Connection<Services> {
  private readonly layer: Layer.Layer<Services, unknown>
  private runtime: ManagedRuntime.ManagedRuntime<Services, unknown> | undefined
  private users = 0
  private closeTimer: ReturnType<typeof setTimeout> | undefined

  constructor(layer: Layer.Layer<Services, unknown>) {
    this.layer = layer
  }

  /** Keeps it open until the function that this gives is called. */
  hold(): () => void {
    clearTimeout(this.closeTimer)
    this.users++
    return () => {
      if (--this.users === 0 && this.runtime !== undefined)
        this.closeTimer = setTimeout(() => void this.close(), linger)
    }
  }

  async run<A>(effect: Effect.Effect<A, unknown, Services>): Promise<A> {
    const release = this.hold()
    this.runtime ??= ManagedRuntime.make(this.layer)
    const exit = await this.runtime.runPromiseExit(effect).finally(release)
    if (Exit.isSuccess(exit)) return exit.value
    return Exit.hasInterrupts(exit) ? Promise.reject(new Error("The engine was stopped.")) : Effect.runPromise(exit)
  }

  /** Interrupts what is running. */
  async close(): Promise<void> {
    clearTimeout(this.closeTimer)
    const { runtime } = this
    this.runtime = undefined
    await runtime?.dispose()
  }
}
