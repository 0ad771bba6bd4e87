/** All that changes while one claim is worked. Others read it and call its methods; nothing else writes it. */
import * as Effect from "effect/Effect"
import type { Progress } from "../../define/types.ts"
import type { Shortfall } from "../../store/spend/budgets.ts"
import type { Claim } from "../../store/tasks/claim.ts"
import type { Renewal } from "../../store/tasks/leases.ts"
import type { Token } from "../../store/tasks/settle.ts"
import type { Handler } from "../../tasks/files/handler.ts"
import type { ErrorRecord } from "../../values/error-record.ts"
import { Scrubber } from "../../values/secrets.ts"
import type { Note } from "../../worker/protocol.ts"
import type { Ending } from "../executors/executor.ts"
import { OutputLog } from "./output-log.ts"
import type { Stop } from "./stops.ts"

/** A call that a budget did not allow. If the handler throws it on, the task is paused instead of failed. */
export interface Refusal {
  /** The task is paused whatever the handler does, since an SDK may have swallowed the error. */
  readonly endsAttempt: boolean
  readonly pausedBy: string
  readonly shortfall: Shortfall | undefined
  readonly error: ErrorRecord
}

const mostWarnings = 20

export class AttemptState {
  readonly claim: Claim
  readonly handler: Handler
  readonly token: Token
  readonly secrets: Scrubber
  #isLaunched = false
  #pid: number | undefined
  #progress: Progress | undefined
  #output: OutputLog | undefined
  #warnings: Set<string> | undefined
  #refusals: Map<string, Refusal> | undefined
  #stop: Stop | undefined
  #isDraining = false
  #isTerminated = false
  #hasStarted = false
  #mustBeKilled = false
  #ending: Ending | undefined
  readonly #waiters: Array<() => void> = []

  constructor(claim: Claim, handler: Handler, workerId: string, ambient?: ReadonlyArray<string>) {
    this.secrets = new Scrubber(ambient)
    this.claim = claim
    this.handler = handler
    this.token = { num: claim.num, attempt: claim.attempt, workerId }
  }

  /** What the next heartbeat says of it. */
  get renewal(): Renewal {
    const shown = this.#progress && { ...this.#progress, message: this.#progress.message?.slice(0, 500) }
    const progress = shown && this.secrets.scrubbedJson(shown)
    return { ...this.token, pid: this.#pid, waiting: !this.#isLaunched, progress }
  }
  get output(): OutputLog | undefined {
    return this.#output
  }
  /** Scrubbed of secrets. */
  get warnings(): Array<string> | undefined {
    return this.#warnings && Array.from(this.#warnings, (text) => this.secrets.scrub(text).slice(0, 2000))
  }
  get refusals(): Array<Refusal> | undefined {
    return this.#refusals && [...this.#refusals.values()]
  }
  /** The first reason for which it was told to stop. */
  get stop(): Stop | undefined {
    return this.#stop
  }
  /** The engine is shutting down, and the attempt may still finish. */
  get isDraining(): boolean {
    return this.#isDraining
  }
  /** Its processes were sent SIGTERM, so nothing that it returns from then on can be trusted. */
  get isTerminated(): boolean {
    return this.#isTerminated
  }
  get hasEnded(): boolean {
    return this.#ending !== undefined
  }

  /** Waits until the handler has its job. */
  get started(): Effect.Effect<unknown> {
    return this.#until(() => this.#hasStarted || undefined)
  }
  get endedOrStopped(): Effect.Effect<Ending | Stop> {
    return this.#until(() => this.#ending ?? this.#stop)
  }
  get ended(): Effect.Effect<Ending> {
    return this.#until(() => this.#ending)
  }
  get killRequested(): Effect.Effect<unknown> {
    return this.#until(() => this.#mustBeKilled || undefined)
  }

  /** Waits until `look` finds something. Deferreds and a race would cost more than a tiny task does. */
  #until<A>(look: () => A | undefined): Effect.Effect<A> {
    return Effect.callback((resume) => {
      const check = (): void => {
        const found = look()
        if (found === undefined) this.#waiters.push(check)
        else resume(Effect.succeed(found))
      }
      check()
    })
  }

  #notify(): void {
    if (this.#waiters.length > 0) for (const check of this.#waiters.splice(0)) check()
  }

  markLaunched(pid: number | undefined): void {
    this.#isLaunched = true
    this.#pid = pid
  }
  markStarted(): void {
    this.#hasStarted = true
    this.#notify()
  }
  markDraining(): void {
    this.#isDraining = true
  }
  markTerminated(): void {
    this.#isTerminated = true
  }
  markEnded(ending: Ending): void {
    this.#ending ??= ending
    this.#notify()
  }

  /** The first reason stands, though a later one without grace still kills at once. */
  requestStop(stop: Stop): void {
    if (this.hasEnded) return
    this.#stop ??= stop
    this.#mustBeKilled ||= stop.grace === 0
    this.#notify()
  }

  /** Takes in what the handler reports. */
  note(note: Note): void {
    if (note.type === "progress") this.#progress = note.progress
    else if (note.type === "warning") this.warn(note.text)
    else if (note.type === "secrets") this.learnSecrets(note.value)
    else {
      this.#output ??= new OutputLog(this.secrets)
      this.#output.append(note.stream, note.text)
    }
  }

  warn(text: string): void {
    this.#warnings ??= new Set()
    this.#warnings.add(this.#warnings.size < mostWarnings ? text : "More warnings were left out.")
  }

  noteRefusal(refusal: Refusal): void {
    this.#refusals ??= new Map()
    if (!this.#refusals.get(refusal.error.message)?.endsAttempt) this.#refusals.set(refusal.error.message, refusal)
  }

  /** Takes note of the secrets in an encoded value. */
  learnSecrets(encoded: string): void {
    if (this.secrets.learn(encoded)) this.#output?.scrubAgain()
  }
}
