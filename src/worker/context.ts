/** The handler's view of its attempt. */
import type { AgentTaskOptions, EnqueueOptions, Progress, TaskContext, TaskNode } from "../define/types.ts"
import type { Attempt } from "./attempt.ts"
import type { Job } from "./protocol.ts"
import { callTerms, signalTerms, sleepTerms } from "./wait-terms.ts"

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

/** Methods are made on demand and work when taken off the object. */
export class Context implements TaskContext {
  readonly id: string
  readonly attempt: number
  readonly scheduledAt: Date | undefined
  readonly #owner: Attempt

  constructor(job: Job, owner: Attempt) {
    this.id = job.id
    this.attempt = job.attempt
    this.scheduledAt = job.scheduledAt === undefined ? undefined : new Date(job.scheduledAt)
    this.#owner = owner
  }

  get signal(): AbortSignal {
    return this.#owner.signal
  }
  get lastCheckpoint(): TaskContext["lastCheckpoint"] {
    return this.#owner.checkpointed
  }
  get checkpoint(): TaskContext["checkpoint"] {
    return (step, state) => this.#owner.track(this.#owner.checkpoint(step, state))
  }
  get step(): TaskContext["step"] {
    // What was decoded is what `fn` returned, which no type can know.
    return (name, fn) => this.#owner.track(this.#owner.step(name, fn), `the step "${name}"`) as Promise<never>
  }
  get sleep(): TaskContext["sleep"] {
    return (name, time) => this.#owner.wait(name, () => sleepTerms(name, time))
  }
  get waitFor(): TaskContext["waitFor"] {
    // The value is what the schema gave, or what the caller says that it is.
    return (name, options) => this.#owner.wait(name, () => signalTerms(name, options)) as Promise<never>
  }
  get call(): TaskContext["call"] {
    // What was decoded is what the definition's handler returned.
    return (name, definition, ...[input, options]) =>
      this.#owner.wait(name, (replay) => callTerms(replay, name, definition, input, options)) as Promise<never>
  }
  get progress(): TaskContext["progress"] {
    return (first: number | string | Progress, total?: number, message?: string) =>
      this.#owner.report(toProgress(first, total, message))
  }
  get meter(): TaskContext["meter"] {
    return (response, options) => this.#owner.track(this.#owner.withMeter((meter) => meter.meter(response, options)))
  }
  get spend(): TaskContext["spend"] {
    const owner = this.#owner
    const warnOfEffect = <A>(value: A): A => {
      if (typeof value === "object" && value !== null && "~effect/Effect" in value)
        owner.warn('ctx.spend was given an Effect, and did not run it. Use spend from "snap-orchestrator/effect".')
      return value
    }
    return (maxUsd, fn) =>
      owner.track(owner.withMeter((meter) => meter.spend(maxUsd, fn)).then(warnOfEffect), "ctx.spend")
  }
  get add(): (definition: object, input?: unknown, options?: EnqueueOptions) => TaskNode<never, never> {
    return (definition, input, options) => this.#owner.graph.add(definition, input, options)
  }
  get agent(): (options: AgentTaskOptions) => TaskNode<never, never> {
    return (options) => this.#owner.graph.agent(options)
  }
}
