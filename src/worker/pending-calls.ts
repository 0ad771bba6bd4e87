/** The calls to snap that a handler has made. Its outcome must not overtake one, even if it forgot the `await`. */

/** Knows whether anyone has asked for its value. Unlike a plain promise, a subclass has its `then` called by `await`. */
class WatchedPromise<A> extends Promise<A> {
  isAwaited = false

  static override get [Symbol.species](): PromiseConstructor {
    return Promise
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<Fulfilled = A, Rejected = never>(
    onFulfilled?: ((value: A) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    this.isAwaited = true
    return super.then(onFulfilled, onRejected)
  }
}

export const isTracked = (value: unknown): boolean => value instanceof WatchedPromise

interface Call {
  readonly promise: WatchedPromise<unknown>
  /** Names a call that runs the handler's own code, which may never end. */
  readonly label: string | undefined
}

export class PendingCalls {
  /** Each under a promise that resolves once the call has ended in any way. */
  private readonly running = new Map<Promise<void>, Call>()
  private failures: Array<Call & { readonly error: unknown }> = []

  track<A>(call: Promise<A>, label?: string): Promise<A> {
    const promise = new WatchedPromise<A>((resolve) => resolve(call))
    const ended: Promise<void> = promise.then(
      () => void this.running.delete(ended),
      (error) => {
        this.running.delete(ended)
        this.failures = [...this.failures.filter((each) => !each.promise.isAwaited), { promise, label, error }]
      },
    )
    promise.isAwaited = false
    this.running.set(ended, { promise, label })
    return promise
  }

  /**
   * Waits for the calls, and for those that follow from them. The handler's own code is waited for only if
   * `withOwnCode` is set and nobody awaits it: the loser of a race must not hold the task up.
   */
  async finish(withOwnCode: boolean): Promise<void> {
    for (;;) {
      const due = [...this.running].filter(([, { promise, label }]) => !label || (withOwnCode && !promise.isAwaited))
      if (due.length === 0) return
      await Promise.all(due.map(([ended]) => ended))
      await new Promise(setImmediate)
    }
  }

  get isBusy(): boolean {
    return this.running.size > 0
  }

  /** The labels of what is still running. */
  get unfinished(): Array<string> {
    return [...this.running.values()].flatMap(({ label }) => label ?? [])
  }

  /** Throws the first failure that the handler cannot have seen. */
  throwUnseenFailure(): void {
    const unseen = this.failures.find(({ promise }) => !promise.isAwaited)
    if (unseen !== undefined) throw unseen.error
  }
}
