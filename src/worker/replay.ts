/**
 * What earlier attempts stored, for a handler that starts again from the top. That includes the failures of steps that
 * it caught before a wait, so that it takes the same way to the wait and does not run those steps again.
 */
import { decode } from "../values/codec.ts"
import { causesOf, errorCopy, type StoredError } from "./error-copy.ts"
import type { Job, Request, SavedKind } from "./protocol.ts"
import { Turns } from "./turns.ts"
import { hasTypedFailure, isInterruption } from "./typed-failure.ts"

type Forget = Extract<Request, { type: "forget" }>

export class Replay {
  readonly turns = new Turns()
  private readonly saved = new Map<string, { readonly state: string; readonly position: number }>()
  /** For each step name, how often it has failed so far in this attempt. */
  private readonly failures = new Map<string, number>()
  private readonly unsaved: Array<{ readonly name: string; readonly thrown: unknown }> = []
  /** Where the errors that the handler was given are stored. */
  private readonly origins: Array<{ readonly thrown: unknown; readonly request: Forget }> = []
  /** The stored steps and waits that the handler has not come to again. It has no need to come to an inner step. */
  private readonly ahead = new Map<string, string>()

  constructor(saved: Job["saved"] = []) {
    for (const [position, [kind, name, state]] of saved.entries()) {
      this.saved.set(`${kind === "inner" ? "step" : kind} ${name}`, { state, position })
      if (kind === "step" || kind === "wait") this.ahead.set(`${kind} ${name}`, `the ${kind} "${name}"`)
    }
  }

  /** What an earlier attempt did and this one has not asked for, each as a phrase. */
  get bypassed(): Array<string> {
    return [...this.ahead.values()]
  }

  /** What is stored under a name, given when its turn has come. */
  stored(kind: SavedKind, name: string): Promise<string> | undefined {
    const found = this.saved.get(`${kind} ${name}`)
    this.ahead.delete(`${kind} ${name}`)
    return found && this.turns.take(found.position).then(() => found.state)
  }

  /** A step may be tried again under its name, so each of its failures has a number. */
  private nextFailure(step: string): string {
    return `${(this.failures.get(step) ?? 0) + 1} ${step}`
  }

  private countFailure(step: string): void {
    this.failures.set(step, (this.failures.get(step) ?? 0) + 1)
  }

  /** Rejects as the step did at this point before. */
  storedFailure(step: string): Promise<never> | undefined {
    const name = this.nextFailure(step)
    return this.stored("failure", name)?.then((state) => {
      this.countFailure(step)
      // It is what `saveFailures` wrote.
      throw this.noteOrigin(errorCopy(decode(state) as StoredError), "failure", name)
    })
  }

  noteFailure(step: string, thrown: unknown): void {
    if (isInterruption(thrown)) return
    this.unsaved.push({ name: this.nextFailure(step), thrown })
    this.countFailure(step)
  }

  get hasUnsavedFailures(): boolean {
    return this.unsaved.length > 0
  }

  async saveFailures(ask: (request: Request) => Promise<unknown>): Promise<void> {
    const { encodeWithError, recordThrown } = await import("./record-thrown.ts")
    for (const { name, thrown } of this.unsaved.splice(0)) {
      const state = encodeWithError({}, recordThrown(thrown))
      this.noteOrigin(thrown, "failure", name)
      await ask({ type: "save", kind: "failure", step: name, state })
    }
  }

  noteOrigin<Thrown>(thrown: Thrown, kind: Forget["kind"], name: string): Thrown {
    this.origins.push({ thrown, request: { type: "forget", kind, name } })
    return thrown
  }

  /** The stored failures that the handler did not get over, since it threw them on. */
  originsOf(thrown: unknown): Array<Forget> {
    if (this.origins.length === 0) return []
    const causes = causesOf(thrown)
    const isCause = (each: unknown): boolean => causes.has(each) || (hasTypedFailure(each) && causes.has(each.failure))
    return this.origins.flatMap((origin) => (isCause(origin.thrown) ? origin.request : []))
  }
}
