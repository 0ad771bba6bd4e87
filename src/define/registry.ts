/**
 * What this process knows of snap. It lives on `globalThis`, since a task file and the program that runs it may
 * load different copies of this module.
 */
import type { AsyncLocalStorage } from "node:async_hooks"
import type { Draft } from "../graph/draft.ts"
import type { DatabaseOptions } from "./database-options.ts"
import type { GatewayOptions, Invocation, OpenGateway } from "./program.ts"
import type { Flow, TaskContext, TaskOptions } from "./types.ts"

/** A definition as the engine sees it. */
export interface Registered {
  readonly options: TaskOptions
  readonly handler: (input: unknown, context: TaskContext) => unknown
  /** Its stack tells which files were loading when the task was defined. */
  readonly origin: Error | undefined
  /** Milliseconds for which a race that may hide a wait keeps the handler from being suspended, if not the usual. */
  readonly linger?: number
}

/** Stores tasks, and gives their ids. */
export type Enqueuer = (drafts: ReadonlyArray<Draft>) => Promise<Array<string>>

/** A request to an LLM's endpoint that has not been sent yet. */
export interface OutgoingCall {
  readonly url: string
  readonly input: RequestInfo | URL
  readonly init: RequestInit | undefined
  /** It can only be sent once, and with the body that it has. */
  readonly isSealed?: boolean
  /**
   * `body`, if given, goes in place of the request's own, and the length in the headers must follow it. Only with a
   * `body` is it ever called a second time.
   */
  readonly send: (signal: AbortSignal, body?: Uint8Array<ArrayBuffer>) => Promise<Response>
}

/** A call of `Promise.race` or `Promise.any`. */
export interface Race {
  isOver: boolean
}

/** The attempt that the calling code belongs to. */
export interface CurrentAttempt {
  readonly context: TaskContext
  readonly enqueue: Enqueuer
  /** Makes the attempt's outcome wait for a call, and fail with it if the handler never looked. */
  readonly track: <A>(call: Promise<A>) => Promise<A>
  readonly warn: (text: string) => void
  /** A race has begun in which a wait may be hidden. Gives what to call at its end, unless it does not matter. */
  readonly noteRace: (race: Race) => (() => void) | undefined
  /** Something that may cost money will not be priced. `host` is given if that is a call to a model's endpoint. */
  readonly noteUnseen: (host?: string) => void
  /** A request other than a POST is going out, and will not be priced. */
  readonly noteRead: () => void
  /** Absent if metering is off. */
  readonly meteredFetch: ((call: OutgoingCall) => Promise<Response>) | undefined
  /** For a program that the attempt is about to start. It gives none if metering is off. */
  readonly openGateway: (invocation: Invocation, options: GatewayOptions) => Promise<OpenGateway | undefined>
}

interface Registry {
  readonly tasks: Array<Registered>
  readonly definitions: WeakMap<object, Registered>
  readonly workflows: WeakMap<object, (flow: Flow, params: unknown) => unknown>
  /** Whether this is a task's process, which must not open the database. */
  inChild: boolean
  currentAttempt: () => CurrentAttempt | undefined
  /** The engines made in this process and not stopped; `delay` goes to the last. */
  readonly engines: Array<Enqueuer>
  /** With none of those, `delay` still goes to the database of the one that stopped last. */
  lastDatabase?: DatabaseOptions
  withoutEngine?: Enqueuer
  /** `fetch` as it was before snap watched it, for calls that have been through a meter already. */
  unwatchedFetch?: (input: RequestInfo | URL, init?: RequestInit) => Promise<Response>
  /** The ways of making calls that are watched already. */
  watched?: Set<string>
  /** Holds true for the code that carries out a `fetch` that has been seen. Unset until other clients are watched. */
  insideFetch?: AsyncLocalStorage<true>
}

const key = Symbol.for("snap.registry")
const holder: typeof globalThis & { [key]?: Registry } = globalThis

holder[key] ??= {
  tasks: [],
  definitions: new WeakMap(),
  workflows: new WeakMap(),
  inChild: false,
  currentAttempt: () => undefined,
  engines: [],
}

export const registry: Registry = holder[key]

export const registered = (definition: object): Registered => {
  const found = registry.definitions.get(definition)
  if (found === undefined) throw new TypeError("Expected a task definition, as made by task().")
  return found
}

export const isTaskName = (name: unknown): boolean => typeof name === "string" && /^[^\s*]{1,200}$/.test(name)
