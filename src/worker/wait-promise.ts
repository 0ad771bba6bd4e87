/**
 * The promise of a wait. It knows whether the handler is held up by it: only then may the task be suspended for it, and
 * only then does it take a signal. Unlike a plain promise, a subclass has its `then` called by `await`.
 */

/** A shared symbol, as snap may be loaded twice. */
const enterRace = Symbol.for("snap.enterRace")

/** A wait as one of several things that are awaited, until `leave` is called. */
export interface Entry<A> {
  readonly outcome: Promise<A>
  readonly leave: () => void
}

export class WaitPromise<A> extends Promise<A> {
  /** Those that `then` has made from it. */
  private readonly followers: Array<WaitPromise<unknown>> = []
  private races = 0
  private hasRaced = false
  /** Called when it, or one that follows from it, is awaited or given up. */
  onChange: (race?: object) => void = () => {}

  /** Whether any code has asked for its outcome. */
  get isTouched(): boolean {
    return this.hasRaced || this.followers.length > 0
  }

  /** The last of a chain of `then`s is an `await`, or a callback, unless it was put in a race. */
  get isAwaited(): boolean {
    return this.races > 0 || this.followers.some((follower) => !follower.isTouched || follower.isAwaited)
  }

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<Fulfilled = A, Rejected = never>(
    onFulfilled?: ((value: A) => Fulfilled | PromiseLike<Fulfilled>) | null,
    onRejected?: ((reason: unknown) => Rejected | PromiseLike<Rejected>) | null,
  ): Promise<Fulfilled | Rejected> {
    const follower = super.then(onFulfilled, onRejected)
    if (follower instanceof WaitPromise) {
      follower.onChange = this.onChange
      this.followers.push(follower)
    }
    this.onChange()
    return follower
  }

  /** Its outcome, for code that does not count as awaiting it. */
  peek(): Promise<A> {
    return new Promise((resolve, reject) => super.then(resolve, reject))
  }

  [enterRace](race: object): Entry<A> {
    this.hasRaced = true
    this.races++
    this.onChange(race)
    const leave = (): void => {
      this.races--
      this.onChange()
    }
    return { outcome: this.peek(), leave }
  }
}

const canEnter = <A>(value: A | PromiseLike<A>): value is WaitPromise<A> =>
  typeof value === "object" && value !== null && enterRace in value

/** `undefined` for anything but a wait, or what follows from one by `then`. */
export const entryFor = <A>(value: A | PromiseLike<A>, race: object): Entry<A> | undefined =>
  canEnter(value) ? value[enterRace](race) : undefined
