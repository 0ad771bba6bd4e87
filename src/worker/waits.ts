/** The waits of one attempt. It keeps the engine told of them, and suspends the attempt once they alone hold it up. */
import type { Race } from "../define/registry.ts"
import type { NewWait, WaitNews, WaitRound } from "../graph/waits.ts"
import type { Answer, Request } from "./protocol.ts"
import type { Replay } from "./replay.ts"
import { WaitPromise } from "./wait-promise.ts"

/** One wait, as `ctx.sleep`, `ctx.waitFor` or `ctx.call` describes it. */
export interface Terms<A> {
  readonly name: string
  /** Throws if the wait cannot be made. Not called for one that an earlier attempt has passed. */
  readonly prepare: () => NewWait | Promise<NewWait>
  /** Throws if a signal's value does not fit. */
  readonly check?: (value: string) => Promise<unknown>
  /** Gives what the handler gets for a stored outcome, or throws what it must catch. */
  readonly read: (outcome: string) => A | Promise<A>
  /** Whether the handler's end waits for it, if the handler forgot to. */
  readonly mustEnd?: boolean
}

/** What waits need of their attempt. */
export interface WaitHost {
  readonly replay: Replay
  readonly ask: (request: Request) => Promise<Answer>
  readonly warn: (text: string) => void
  /** Whether a step, or another call to snap, is running. */
  readonly isBusy: () => boolean
  /** Why no wait can go on, once the attempt is being stopped. */
  readonly stopReason: () => unknown
  readonly suspend: () => void
  /** In place of {@link usualLinger}. */
  readonly linger: number | undefined
}

interface Wait {
  readonly terms: Terms<unknown>
  readonly promise: WaitPromise<unknown>
  readonly outcome: PromiseWithResolvers<string>
  /** The races that ran while it was open and had a member that may hide it, such as an async function. */
  readonly around: Set<Race>
  /** The races that it was seen to be in. */
  readonly entered: Set<object>
  isKnownToEngine: boolean
  /** Whether its promise has settled. */
  isOver: boolean
}

/** Milliseconds. A handler that has done nothing new for one tick is taken to be held up. */
const tick = 10
const pollInterval = 200

/** How long a handler may instead be at work that snap cannot see, when a race leaves that in doubt. */
const usualLinger = 10_000

const mayHaveLost = ({ around, entered }: Wait): boolean =>
  around.values().some((race) => race.isOver && !entered.has(race))

const mayYetLose = ({ around }: Wait): boolean => around.values().some((race) => !race.isOver)

export class Waits {
  private readonly host: WaitHost
  private readonly all = new Map<string, Wait>()
  private readonly open = new Set<Wait>()
  private hasChanged = false
  private isWorking = false
  private isClosed = false

  constructor(host: WaitHost) {
    this.host = host
  }

  has(name: string): boolean {
    return this.all.has(name)
  }

  /** `races` are those that are running now. */
  add<A>(terms: Terms<A>, races: Iterable<Race>): Promise<A> {
    const outcome = Promise.withResolvers<string>()
    const promise = new WaitPromise<A>((resolve) => resolve(outcome.promise.then(terms.read)))
    const wait: Wait = {
      terms,
      promise,
      outcome,
      around: new Set(races),
      entered: new Set(),
      isKnownToEngine: false,
      isOver: false,
    }
    const markOver = (): boolean => (wait.isOver = true)
    promise.peek().then(markOver, markOver)
    promise.onChange = (race) => {
      if (race !== undefined) wait.entered.add(race)
      if (this.open.has(wait)) this.noteChange()
    }
    this.all.set(terms.name, wait)
    const stored = this.host.replay.stored("wait", terms.name)
    if (stored !== undefined) outcome.resolve(stored)
    else {
      this.open.add(wait)
      this.noteChange()
    }
    return promise
  }

  noteRace(race: Race): void {
    for (const { around } of this.open) around.add(race)
  }

  /**
   * For a handler that has returned: waits for the calls that it left behind, and warns of other such waits. It left
   * those that it never awaited, and those that are still awaited by code that it dropped, as `forEach` does.
   */
  async finish(): Promise<void> {
    const isLeft = (wait: Wait): boolean => !wait.promise.isTouched || (wait.promise.isAwaited && !mayHaveLost(wait))
    for (;;) {
      const left = [...this.all.values()].filter((wait) => isLeft(wait) && !(wait.isOver && wait.promise.isTouched))
      const due = left.filter((wait) => wait.terms.mustEnd || (wait.promise.isTouched && !this.open.has(wait)))
      if (due.length === 0) {
        for (const { terms } of left)
          this.host.warn(`The handler never awaited the wait "${terms.name}", so the task did not wait. Await it.`)
        return this.close()
      }
      // The failure of one that is awaited goes to the code that awaits it.
      await Promise.all(due.map(({ promise }) => (promise.isTouched ? promise.peek().catch(() => {}) : promise)))
      // That code may go on to another wait.
      await this.host.replay.turns.take()
    }
  }

  close(): void {
    this.isClosed = true
  }

  private noteChange(): void {
    this.hasChanged = true
    if (this.isWorking) return
    this.isWorking = true
    void this.work()
  }

  /** Those that may have lost a race come last, so that any other gets a signal first. */
  private get awaited(): Array<Wait> {
    const waits = [...this.open].filter(({ promise, isKnownToEngine }) => isKnownToEngine && promise.isAwaited)
    return waits.sort((a, b) => Number(mayHaveLost(a)) - Number(mayHaveLost(b)))
  }

  private async work(): Promise<void> {
    const { host } = this
    let [askedAt, activeAt] = [0, 0]
    for (;;) {
      await host.replay.turns.take()
      this.isWorking = this.open.size > 0 && !this.isClosed
      if (!this.isWorking) return
      const time = performance.now()
      if (this.hasChanged || host.isBusy()) activeAt = time
      if (this.hasChanged || host.replay.hasUnsavedFailures || time - askedAt >= pollInterval) {
        await this.exchange().catch((error) => this.fail(this.open, error))
        askedAt = performance.now()
        continue
      }
      const { awaited } = this
      this.isWorking = awaited.length > 0
      if (!this.isWorking) return
      const isInDoubt = awaited.some(mayYetLose) || awaited.every(mayHaveLost)
      if (time - activeAt >= (isInDoubt ? (host.linger ?? usualLinger) : tick)) return host.suspend()
      await new Promise((resolve) => setTimeout(resolve, tick))
    }
  }

  private fail(waits: Iterable<Wait>, error: unknown): void {
    for (const wait of [...waits]) {
      this.open.delete(wait)
      wait.outcome.reject(error)
    }
  }

  private async exchange(): Promise<void> {
    const { host } = this
    this.hasChanged = false
    // What the handler does about an abort is no part of its usual way, so it must leave nothing behind.
    if (host.stopReason() !== undefined) throw host.stopReason()
    if (host.replay.hasUnsavedFailures) await host.replay.saveFailures(host.ask)
    const opening: Array<NewWait> = []
    for (const wait of [...this.open].filter(({ isKnownToEngine }) => !isKnownToEngine)) {
      try {
        opening.push(await wait.terms.prepare())
        wait.isKnownToEngine = true
      } catch (error) {
        this.fail([wait], error)
      }
    }
    for (let news = await this.round(opening); news.offer !== undefined; )
      news = await this.round([], await this.replyTo(news.offer))
  }

  private async round(opening: WaitRound["opening"], reply?: WaitRound["reply"]): Promise<WaitNews> {
    if (this.isClosed) return { ended: [] }
    const awaited = this.awaited.map(({ terms }) => terms.name)
    const [answer = ""] = await this.host.ask({ type: "wait", opening, awaited, reply })
    const news: WaitNews = JSON.parse(answer)
    for (const [name, outcome] of news.ended) {
      const wait = this.all.get(name)
      if (wait === undefined) continue
      if (reply?.wait === name && reply.refusal === undefined && mayHaveLost(wait))
        this.host.warn(
          `The wait "${name}" took a signal, though it may have lost a race before. Put the wait itself in Promise.race, not a function that awaits it.`,
        )
      this.open.delete(wait)
      wait.outcome.resolve(this.host.replay.turns.take().then(() => outcome))
      this.hasChanged = true
    }
    return news
  }

  private async replyTo({ wait, signal, value }: NonNullable<WaitNews["offer"]>): Promise<WaitRound["reply"]> {
    try {
      await this.all.get(wait)?.terms.check?.(value)
      return { wait, signal }
    } catch (error) {
      const refusal = error instanceof Error ? error.message : String(error)
      this.host.warn(`A signal was set aside, and the wait went on. ${refusal}`)
      return { wait, signal, refusal }
    }
  }
}
