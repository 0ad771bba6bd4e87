/** Runs a handler once. The same code serves a fresh process, a pooled one and the engine's own. */
import type { AsyncLocalStorage } from "node:async_hooks"
import { GraphBuilder } from "../define/graph-builder.ts"
import type { CurrentAttempt, Registered } from "../define/registry.ts"
import type { AgentTaskOptions, EnqueueOptions, Progress, TaskContext, TaskNode } from "../define/types.ts"
import type { Draft } from "../graph/draft.ts"
import { decode, encode, UnstorableValueError } from "../values/codec.ts"
import type { ErrorRecord } from "../values/error-record.ts"
import type { Meter } from "./meter.ts"
import type { Job, Link, Outcome } from "./protocol.ts"

/** An error from the engine, as the handler should catch it. */
export const toError = ({ name, message, fields }: ErrorRecord): Error =>
  Object.assign(new Error(message), fields, { name })

export const failure = async (thrown: unknown): Promise<Outcome> => {
  const { isRetryable, recordError } = await import("../values/error-record.ts")
  return { type: "threw", error: recordError(thrown), retryable: isRetryable(thrown) }
}

const checkedName = (name: string): string => {
  if (typeof name === "string" && name !== "" && name.length <= 500) return name
  throw new TypeError("A step needs a name of 1 to 500 characters.")
}

/** A fraction of nothing is NaN, which is no reason to fail a task, so what cannot be shown is left out. */
const toProgress = (first: number | string | Progress, total = 1, message?: string): Progress => {
  if (typeof first === "string") return { message: first }
  const given: Partial<Record<keyof Progress, unknown>> =
    typeof first === "number" ? { done: first, total, message } : { ...first }
  return {
    ...(Number.isFinite(given.done) && { done: Number(given.done) }),
    ...(Number.isFinite(given.total) && { total: Number(given.total) }),
    ...(given.message !== undefined && { message: String(given.message) }),
  }
}

const wouldLoseAdded = (advice: string): Error =>
  Object.assign(
    new Error(`${advice}: they are stored only when the handler returns, so a retry would leave them out.`),
    { retryable: false },
  )

let runningStep: AsyncLocalStorage<{ readonly attempt: Attempt; readonly name: string }> | undefined

const inStep = (attempt: Attempt, name: string, fn: () => unknown): unknown => {
  runningStep ??= new (process.getBuiltinModule("node:async_hooks").AsyncLocalStorage)()
  return runningStep.run({ attempt, name }, fn)
}

export class Attempt implements CurrentAttempt {
  readonly context: TaskContext
  private readonly job: Job
  private readonly link: Link
  private controller: AbortController | undefined
  private builder: GraphBuilder | undefined
  private meter: Promise<Meter> | undefined
  private ended = false
  private lastCheckpoint: Job["lastCheckpoint"]
  private steps: Map<string, Promise<string>> | undefined
  /** Requests under way, which the outcome must not overtake even if the handler did not wait for them. */
  private pending: Promise<unknown> | undefined

  constructor(job: Job, link: Link) {
    this.job = job
    this.link = link
    this.lastCheckpoint = job.lastCheckpoint
    this.context = new Context(job, this)
  }

  get signal(): AbortSignal {
    this.controller ??= new AbortController()
    return this.controller.signal
  }

  abort(reason: ErrorRecord): void {
    this.controller ??= new AbortController()
    this.controller.abort(toError(reason))
  }

  private get enclosingStep(): string | undefined {
    const running = runningStep?.getStore()
    return running?.attempt === this ? running.name : undefined
  }

  get graph(): GraphBuilder {
    if (this.enclosingStep !== undefined) throw wouldLoseAdded("Add tasks outside ctx.step")
    this.builder ??= new GraphBuilder()
    return this.builder
  }

  get checkpointed(): TaskContext["lastCheckpoint"] {
    return this.lastCheckpoint && { step: this.lastCheckpoint.step, state: decode(this.lastCheckpoint.state) }
  }

  private tracked<A>(request: Promise<A>): Promise<A> {
    this.pending = Promise.allSettled([this.pending, request]).then(() => undefined)
    return request
  }

  get enqueue(): CurrentAttempt["enqueue"] {
    const place = JSON.stringify(this.enclosingStep ?? this.lastCheckpoint ?? null)
    return async (drafts: ReadonlyArray<Draft>) => [
      ...(await this.tracked(this.link.ask({ type: "enqueue", place, drafts }))),
    ]
  }

  withMeter<A>(use: (meter: Meter) => Promise<A>): Promise<A> {
    this.meter ??= import("./meter.ts").then(
      ({ Meter }) => new Meter((request) => this.tracked(this.link.ask(request))),
    )
    return this.meter.then(use)
  }

  get meteredFetch(): CurrentAttempt["meteredFetch"] {
    return this.job.metering && !this.ended ? (call) => this.withMeter((meter) => meter.fetch(call)) : undefined
  }

  noteUnmeteredPost(): void {
    void this.meter?.then((meter) => meter.noteUnmeteredPost())
  }

  async checkpoint(step: string, value: unknown): Promise<void> {
    if (this.builder?.drafts.length) throw wouldLoseAdded("Add tasks after the last checkpoint")
    const saved = { step: checkedName(step), state: encode(value, `the checkpoint "${step}"`) }
    await this.tracked(this.link.ask({ type: "save", kind: "checkpoint", ...saved }))
    this.lastCheckpoint = saved
  }

  async step(name: string, fn: () => unknown): Promise<unknown> {
    this.steps ??= new Map(this.job.steps?.map(([step, result]) => [step, Promise.resolve(result)]))
    const steps = this.steps
    const run = async (): Promise<string> => {
      const state = encode(await inStep(this, name, fn), `the result of the step "${name}"`)
      await this.tracked(this.link.ask({ type: "save", kind: "step", step: name, state }))
      return state
    }
    const result = steps.get(checkedName(name)) ?? run()
    steps.set(name, result)
    try {
      // Decoded even the first time, so that a retry sees the very same value.
      return decode(await result)
    } catch (error) {
      steps.delete(name)
      throw error
    }
  }

  report(progress: Progress): void {
    this.link.tell({ type: "progress", progress })
  }

  /** Never rejects. */
  async run({ options, handler }: Registered): Promise<Outcome> {
    let outcome: Outcome
    try {
      let input = decode(this.job.input)
      if (options.input !== undefined) {
        input = await (await import("../define/validate.ts")).validate(options.input, input, "input", options.name)
      }
      let value = await handler(input, this.context)
      if (typeof value === "object" && value !== null && "~effect/Effect" in value) {
        value = await (await import("./effect-handler.ts")).runHandlerEffect(value, options.layer, this.signal)
      }
      outcome =
        this.builder === undefined && options.output === undefined
          ? { type: "returned", result: encode(value, "result") }
          : await this.conclude(value, options)
    } catch (thrown) {
      outcome = await failure(thrown)
    }
    if (this.meter !== undefined) await this.withMeter((meter) => meter.finish())
    if (this.pending !== undefined) await this.pending
    this.ended = true
    return outcome
  }

  private async conclude(value: unknown, options: Registered["options"]): Promise<Outcome> {
    const references = new Set<string>()
    let result = encode(value, "result", references)
    const added = this.builder?.drafts
    const own = new Set(added?.map((draft) => draft.id))
    if (!references.isSubsetOf(own))
      throw new UnstorableValueError("result", "it has a node that this task did not add")
    await this.builder?.checkInputs()

    if (options.output !== undefined && references.size === 0) {
      // The schema sees plain values, and what it gives back has lost any secret() wrappers.
      this.link.tell({ type: "secrets", value: result })
      const { validate } = await import("../define/validate.ts")
      result = encode(await validate(options.output, decode(result), "result", options.name), "result")
    }
    return { type: "returned", result, added }
  }
}

/** The handler's view of its attempt. Methods are made on demand and work when taken off the object. */
class Context implements TaskContext {
  readonly id: string
  readonly attempt: number
  readonly #owner: Attempt

  constructor(job: Job, owner: Attempt) {
    this.id = job.id
    this.attempt = job.attempt
    this.#owner = owner
  }

  get signal(): AbortSignal {
    return this.#owner.signal
  }
  get lastCheckpoint(): TaskContext["lastCheckpoint"] {
    return this.#owner.checkpointed
  }
  get checkpoint(): TaskContext["checkpoint"] {
    return (step, state) => this.#owner.checkpoint(step, state)
  }
  get step(): TaskContext["step"] {
    // What was decoded is what `fn` returned, which no type can know.
    return (name, fn) => this.#owner.step(name, fn) as Promise<never>
  }
  get progress(): TaskContext["progress"] {
    return (first: number | string | Progress, total?: number, message?: string) =>
      this.#owner.report(toProgress(first, total, message))
  }
  get meter(): TaskContext["meter"] {
    return (response, options) => this.#owner.withMeter((meter) => meter.meter(response, options))
  }
  get spend(): TaskContext["spend"] {
    return (maxUsd, fn) => this.#owner.withMeter((meter) => meter.spend(maxUsd, fn))
  }
  get add(): (definition: object, input?: unknown, options?: EnqueueOptions) => TaskNode<never> {
    return (definition, input, options) => this.#owner.graph.add(definition, input, options)
  }
  get agent(): (options: AgentTaskOptions) => TaskNode<never> {
    return (options) => this.#owner.graph.agent(options)
  }
}
