/** Runs a handler once. The same code serves a fresh process, a pooled one and the engine's own. */
import type { StandardSchemaV1 } from "@standard-schema/spec"
import type { Context as Services } from "effect/Context"
import { GraphBuilder } from "../define/graph-builder.ts"
import type { CurrentAttempt, Race, Registered } from "../define/registry.ts"
import type { Progress, TaskContext } from "../define/types.ts"
import { validate } from "../define/validate.ts"
import type { Draft } from "../graph/draft.ts"
import { isWaitName } from "../graph/waits.ts"
import { decode, encode, UnstorableValueError } from "../values/codec.ts"
import type { ErrorRecord } from "../values/error-record.ts"
import { lateCall, paidOutsideSteps, repeatedStep, tookAnotherWay, unmeteredCall } from "./attempt-warnings.ts"
import { Context } from "./context.ts"
import { withStoredDefaults } from "./input-defaults.ts"
import type { Meter } from "./meter.ts"
import { PendingCalls } from "./pending-calls.ts"
import type { Answer, Job, Link, Outcome, Request } from "./protocol.ts"
import { Replay } from "./replay.ts"
import { type RunningStep, Steps } from "./steps.ts"
import { withTypedFailure } from "./typed-failure.ts"
import { misuse } from "./wait-terms.ts"
import { type Terms, Waits } from "./waits.ts"

/** An error from the engine, as the handler should catch it. */
export const toError = ({ name, message, fields }: ErrorRecord): Error =>
  Object.assign(new Error(message), fields, { name })

const checkedName = (name: string): string => {
  if (typeof name === "string" && name !== "" && name.length <= 500) return name
  throw new TypeError("A step needs a name of 1 to 500 characters.")
}

const wouldLoseAdded = (advice: string): Error =>
  Object.assign(
    new Error(`${advice}: they are stored only when the handler returns, so a retry would leave them out.`),
    { retryable: false },
  )

/** After a refused call, the milliseconds that a handler gets to end by itself, and again once its signal has fired. */
const refusalGrace = 200

/** How long calls that are under way may then still take, since one that is cut off counts at its worst case. */
const callsGrace = 10_000

/** For a handler that has been left behind at a wait. */
const forever = <A>(): Promise<A> => new Promise(() => {})

const isRefusal = (error: unknown): error is Error =>
  error instanceof Error && (error.name === "BudgetExceeded" || error.name === "Unpriced")

const within = (millis: number, work: Promise<unknown>): Promise<unknown> =>
  new Promise((resolve) => {
    const timer = setTimeout(resolve, millis)
    void work.then(() => resolve(clearTimeout(timer)))
  })

export class Attempt implements CurrentAttempt {
  readonly context: TaskContext
  private readonly job: Job
  private readonly link: Link
  private readonly services: Services<never> | undefined
  private controller: AbortController | undefined
  private builder: GraphBuilder | undefined
  private meter: Promise<Meter> | undefined
  private loadedMeter: Meter | undefined
  private ended = false
  private hasToldOfUnseen = false
  private replayed: Replay | undefined
  private waits: Waits | undefined
  /** The first wait that stood where none can. It fails the task even if the handler catches it. */
  private refusedWait: Error | undefined
  private races: Set<Race> | undefined
  private onSuspend: (() => void) | undefined
  private linger: number | undefined
  private isSuspended = false
  /** Closes the scope and the layer of a handler that is an Effect, and leaves the Effect as it stands. */
  private closeEffect: (() => Promise<unknown>) | undefined
  private hasPaidOutsideSteps = false
  private lastCheckpoint: Job["lastCheckpoint"]
  /** The last checkpoint that the handler has read or saved. What it did before then, a retry may leave out. */
  private knownCheckpoint: Job["lastCheckpoint"]
  private stepResults: Map<string, Promise<string>> | undefined
  private steps: Steps | undefined
  /** For each step name, how many calls got the value of another call in this attempt. */
  private repeatedSteps: Map<string, number> | undefined
  private pending: PendingCalls | undefined
  /** Whether the handler has any way to notice an abort: it took the signal, or the abort refused one of its calls. */
  private heedsAbort = false
  /** The first call that a budget refused, unless the task deals with refusals itself. */
  private refusal: Error | undefined
  private onRefusal: (() => void) | undefined
  /** Whether it ended for a refusal. An SDK may still be retrying, so its process is good for no other. */
  isAbandoned = false

  /** `services` are an application's, for a handler that runs in its process. */
  constructor(job: Job, link: Link, services?: Services<never>) {
    this.services = services
    this.job = job
    this.link = link
    this.lastCheckpoint = job.lastCheckpoint
    this.context = new Context(job, this)
  }

  get signal(): AbortSignal {
    this.heedsAbort = true
    this.controller ??= new AbortController()
    return this.controller.signal
  }

  private get wasCutShort(): boolean {
    return this.heedsAbort && this.controller?.signal.aborted === true
  }

  /** Code that noticed an abort may have caught it and gone on with half of its work, so its value is not stored. */
  private refuseIfCutShort(what: string): void {
    if (!this.wasCutShort) return
    const message = `${what} returned after ctx.signal had fired, so its value may be incomplete and was not stored.`
    throw Object.assign(new Error(message), { name: "AbortError" })
  }

  abort(reason: ErrorRecord): void {
    this.controller ??= new AbortController()
    this.controller.abort(toError(reason))
  }

  private get enclosingStep(): string | undefined {
    return this.steps?.current?.name
  }

  get graph(): GraphBuilder {
    if (this.enclosingStep !== undefined) throw wouldLoseAdded("Add tasks outside ctx.step")
    // Its outcome is on its way, and an error thrown here could only end the process.
    if (this.ended)
      console.error(`snap: "${this.job.name}" added a task after its handler had returned, which is too late.`)
    this.builder ??= new GraphBuilder()
    return this.builder
  }

  get checkpointed(): TaskContext["lastCheckpoint"] {
    this.knownCheckpoint = this.lastCheckpoint
    return this.lastCheckpoint && { step: this.lastCheckpoint.step, state: decode(this.lastCheckpoint.state) }
  }

  track<A>(call: Promise<A>, label?: string): Promise<A> {
    if (this.ended) return call
    this.pending ??= new PendingCalls()
    return this.pending.track(call, label)
  }

  private ask(request: Request): Promise<Answer> {
    const step = this.steps?.current
    // After a refusal, only steps that have nothing to do with it go on. What has been spent is always reported.
    const startsWork = ["call", "reserve", "save", "enqueue"].includes(request.type)
    if (this.isSuspended && startsWork) return forever()
    if (request.type === "call" && step === undefined) this.hasPaidOutsideSteps = true
    if (this.refusal !== undefined && startsWork && (step === undefined || step.isSpoilt || this.ended))
      return this.refuseAgain(step)
    if (!["save", "enqueue", "wait"].includes(request.type)) this.steps?.mark(step, "isPaid")
    return this.track(this.link.ask(request)).catch((error) => {
      if (this.controller?.signal.aborted) this.heedsAbort = true
      if (request.type === "call" && this.onRefusal !== undefined && isRefusal(error)) {
        this.refusal ??= error
        this.steps?.mark(step, "isSpoilt")
        this.onRefusal()
      }
      throw error
    })
  }

  /** Not at once, or a handler that tries again in a loop would keep all timers from running. */
  private refuseAgain(step: RunningStep | undefined): Promise<never> {
    this.steps?.mark(step, "isSpoilt")
    return new Promise((_, reject) => setTimeout(reject, this.ended ? refusalGrace : 1, this.refusal))
  }

  warn(text: string): void {
    this.link.tell({ type: "warning", text })
  }

  get enqueue(): CurrentAttempt["enqueue"] {
    const place = JSON.stringify(this.enclosingStep ?? this.knownCheckpoint ?? null)
    return async (drafts: ReadonlyArray<Draft>) => {
      if (this.wasCutShort && drafts.length > 0)
        this.warn(`It enqueued "${drafts[0]?.name}" after ctx.signal had fired, so that input may be incomplete.`)
      return [...(await this.ask({ type: "enqueue", place, drafts }))]
    }
  }

  withMeter<A>(use: (meter: Meter) => Promise<A>): Promise<A> {
    this.meter ??= import("./meter.ts").then(({ Meter }) => {
      this.loadedMeter = new Meter((request) => this.ask(request))
      return this.loadedMeter
    })
    return this.meter.then(use)
  }

  get meteredFetch(): CurrentAttempt["meteredFetch"] {
    return this.job.metering && (!this.ended || this.isSuspended || this.refusal !== undefined)
      ? (call) => this.withMeter((meter) => meter.fetch(call))
      : undefined
  }

  noteUnseen(host?: string): void {
    void this.meter?.then((meter) => meter.noteUnseen())
    if (host === undefined || !this.job.metering || this.hasToldOfUnseen) return
    this.hasToldOfUnseen = true
    if (this.ended) (this.link.tellLate ?? console.error)(lateCall(this.job.name, host))
    else this.warn(unmeteredCall(host))
  }

  noteRead(): void {
    void this.meter?.then((meter) => meter.noteRead())
  }

  get openGateway(): CurrentAttempt["openGateway"] {
    return async (...given) => (await import("./gateway/gateway.ts")).openGateway(this, ...given)
  }

  async checkpoint(step: string, value: unknown): Promise<void> {
    if (this.builder?.drafts.length) throw wouldLoseAdded("Add tasks after the last checkpoint")
    const saved = { step: checkedName(step), state: encode(value, `the checkpoint "${step}"`) }
    await this.ask({ type: "save", kind: "checkpoint", ...saved })
    this.lastCheckpoint = saved
    this.knownCheckpoint = saved
  }

  private get replay(): Replay {
    this.replayed ??= new Replay(this.job.saved)
    return this.replayed
  }

  async step(name: string, fn: () => unknown): Promise<unknown> {
    if (this.isSuspended) return forever()
    this.stepResults ??= new Map()
    const results = this.stepResults
    const result =
      results.get(checkedName(name)) ??
      (this.enclosingStep === undefined ? this.replay.storedFailure(name) : undefined) ??
      this.replay.stored("step", name) ??
      this.runStep(name, fn)
    results.set(name, result)
    try {
      // Decoded even the first time, so that a retry sees the very same value.
      const value = decode(await result)
      this.repeatedSteps ??= new Map()
      this.repeatedSteps.set(name, (this.repeatedSteps.get(name) ?? -1) + 1)
      return value
    } catch (error) {
      results.delete(name)
      throw error
    }
  }

  private async runStep(name: string, fn: () => unknown): Promise<string> {
    this.steps ??= new Steps()
    const { replay, enclosingStep } = this
    // What is stored goes first: it may win a race, and so interrupt the Effect that this step is in.
    if (replay.turns.isBusy) await replay.turns.take()
    if (this.refusal !== undefined) return this.refuseAgain(this.steps.current)
    try {
      return await this.steps.run(name, async () => {
        const value = await fn()
        this.refuseIfCutShort(`The step "${name}"`)
        const state = encode(value, `the result of the step "${name}"`)
        await this.ask({ type: "save", kind: enclosingStep === undefined ? "step" : "inner", step: name, state })
        if (replay.turns.isBusy) await replay.turns.take()
        return state
      })
    } catch (thrown) {
      if (enclosingStep === undefined) replay.noteFailure(name, thrown)
      throw thrown
    }
  }

  noteRace(race: Race): (() => void) | undefined {
    if (this.enclosingStep !== undefined) return undefined
    this.races ??= new Set()
    this.races.add(race)
    this.waits?.noteRace(race)
    return () => this.races?.delete(race)
  }

  private refuseMisplacedWait(name: string): void {
    if (!isWaitName(name)) throw misuse("A wait needs a name of 1 to 500 characters, as its first argument.")
    const refuse = (fault: string): never => {
      const error = misuse(`The wait "${name}" ${fault}`)
      this.refusedWait ??= error
      throw error
    }
    if (this.waits?.has(name))
      refuse("has the name of an earlier wait. Give each its own name, with a counter in it if it is in a loop.")
    if (this.enclosingStep !== undefined)
      refuse(`is inside the step "${this.enclosingStep}", which would run again afterwards. Put it between steps.`)
    if (this.loadedMeter?.isReserving)
      refuse("is inside ctx.spend, which cannot keep its reservation meanwhile. Put it before or after ctx.spend.")
    if (this.builder?.drafts.length)
      refuse("comes after ctx.add, whose tasks start only when the handler returns. Wait first, or use ctx.call.")
  }

  wait<A>(name: string, termsOf: (replay: Replay) => Terms<A>): Promise<A> {
    if (this.ended || this.isSuspended) return forever()
    try {
      this.refuseMisplacedWait(name)
      this.waits ??= new Waits({
        replay: this.replay,
        ask: (request) => this.ask(request),
        warn: (text) => this.warn(text),
        isBusy: () => this.pending?.isBusy === true,
        stopReason: () => this.refusal ?? (this.controller?.signal.aborted ? this.signal.reason : undefined),
        suspend: () => this.onSuspend?.(),
        linger: this.linger,
      })
      return this.waits.add(termsOf(this.replay), this.races ?? [])
    } catch (error) {
      // A `catch` that was meant for a called task's failure would hide this.
      if (error instanceof Error) this.warn(error.message)
      return this.track(Promise.reject(Object.assign(Object(error), { retryable: false })))
    }
  }

  report(progress: Progress): void {
    this.link.tell({ type: "progress", progress })
  }

  /** The outcome of a throw. Once the handler has noticed an abort, only a final error of its own is its own fault. */
  async failure(thrown: unknown): Promise<Outcome> {
    this.waits?.close()
    const { mentions, recordError, recordThrown, retryTermsOf } = await import("./record-thrown.ts")
    const [error, terms] = [recordThrown(thrown), retryTermsOf(thrown)]
    const origins = this.replayed?.originsOf(thrown) ?? []
    for (const forget of origins) await this.link.ask(forget).catch(() => {})
    // A called task has had its retries, and a retry of this one would only be given its failure again.
    const retryable = terms.retryable && !origins.some(({ kind }) => kind === "wait")
    const aborted = this.wasCutShort && (retryable || mentions(error, recordError(this.signal.reason)))
    return { type: "threw", error, ...terms, retryable, aborted }
  }

  /** Never rejects. */
  run(task: Registered): Promise<Outcome> {
    return new Promise((resolve) => {
      if (task.options.onRefusedCall !== "throw") {
        this.onRefusal = () => {
          this.onRefusal = () => {}
          resolve(this.giveUp(outcome))
        }
      }
      this.linger = task.linger
      this.onSuspend = () => resolve(this.suspend())
      const outcome = this.runHandler(task)
      void outcome.then(resolve)
    })
  }

  /** Leaves the handler where it stands, so that no `catch` or `finally` of its own runs. */
  private async suspend(): Promise<Outcome> {
    this.isSuspended = true
    if (this.hasPaidOutsideSteps && this.lastCheckpoint === undefined) this.warn(paidOutsideSteps)
    if (this.closeEffect !== undefined) await within(callsGrace, this.closeEffect())
    await this.loadedMeter?.finish(callsGrace)
    this.ended = true
    return { type: "suspended" }
  }

  /** Ends an attempt in which a call was refused, without waiting for an SDK's retries. What was paid for is kept. */
  private async giveUp(outcome: Promise<Outcome>): Promise<Outcome> {
    let own: Outcome | undefined
    const ending = outcome.then((value) => (own = value))
    await this.steps?.paidOnesStored()
    await this.withMeter((meter) => meter.finish(callsGrace))
    await within(refusalGrace, ending)
    if (own === undefined) this.abort({ name: "AbortError", message: this.refusal?.message ?? "" })
    await within(refusalGrace, ending)
    await this.pending?.finish(false)
    this.isAbandoned = true
    this.ended = true
    return own?.type === "threw" ? own : this.failure(this.refusal)
  }

  private async runHandler({ options, handler }: Registered): Promise<Outcome> {
    let outcome: Outcome
    try {
      const input = options.input ? await this.convertInput(options.input, options.name) : decode(this.job.input)
      let value = await handler(input, this.context)
      if (typeof value === "object" && value !== null && "~effect/Effect" in value) {
        const { runHandlerEffect } = await import("./effect-handler.ts")
        const running = runHandlerEffect(value, options.layer, this.services, this.signal)
        this.closeEffect = running.close
        const exit = await running.exit
        if ("failure" in exit) throw withTypedFailure({}, exit.failure)
        value = exit.value
      }
      this.refuseIfCutShort("The handler")
      if (this.waits !== undefined) await this.waits.finish()
      if (this.pending !== undefined) await this.finishCalls(this.pending)
      if (this.refusedWait !== undefined) throw this.refusedWait
      // A handler that goes on from a checkpoint leaves out earlier steps on purpose.
      const bypassed = this.job.saved?.length && !this.job.lastCheckpoint ? this.replay.bypassed : []
      if (bypassed.length > 0) this.warn(tookAnotherWay(bypassed))
      outcome =
        this.builder === undefined && options.output === undefined
          ? { type: "returned", result: encode(value, "result") }
          : await this.conclude(value, options)
    } catch (thrown) {
      outcome = await this.failure(thrown)
    }
    if (this.refusal !== undefined) return outcome
    if (this.meter !== undefined) await this.withMeter((meter) => meter.finish())
    if (this.pending !== undefined) await this.pending.finish(false)
    for (const [name, count] of this.repeatedSteps ?? []) if (count > 0) this.warn(repeatedStep(name, count))
    this.ended = true
    return outcome
  }

  private async convertInput(schema: StandardSchemaV1, name: string): Promise<unknown> {
    const { job } = this
    const converted = await validate(schema, decode(job.input), "input", name)
    const { input, defaults, unstorable } = withStoredDefaults(decode(job.input), converted, job.defaults)
    const mayDiffer = (what: string, why: string): void =>
      this.warn(`${what} may differ from one attempt to the next. ${why}`)
    if (job.attempt > 1) for (const path of unstorable) mayDiffer(`The default for ${path}`, "It cannot be stored.")
    if (defaults === undefined || defaults === job.defaults) return input
    await this.ask({ type: "save", kind: "defaults", step: "input", state: defaults }).catch((error) => {
      // A program that has no key for secrets needs none for a default that is named like one.
      if (error.name !== "SecretKeyError") throw error
      mayDiffer("The input's defaults", error.message)
    })
    return input
  }

  private async finishCalls(pending: PendingCalls): Promise<void> {
    await pending.finish(true)
    pending.throwUnseenFailure()
    for (const label of pending.unfinished) {
      this.warn(`The handler returned while ${label} was still running, and the task did not wait for it. Await it.`)
    }
  }

  private async conclude(value: unknown, options: Registered["options"]): Promise<Outcome> {
    const references = new Set<string>()
    let result = encode(value, "result", references)
    const added = this.builder?.drafts
    const own = new Set(added?.map((draft) => draft.id))
    if (!references.isSubsetOf(own))
      throw new UnstorableValueError("result", "it has a node that this task did not add")
    await this.builder?.checkInputs()
    this.builder?.checkResult(result)

    if (options.output !== undefined && references.size === 0) {
      // The schema sees plain values, and what it gives back has lost any secret() wrappers.
      this.link.tell({ type: "secrets", value: result })
      result = encode(await validate(options.output, decode(result), "result", options.name), "result")
    }
    return { type: "returned", result, added }
  }
}
