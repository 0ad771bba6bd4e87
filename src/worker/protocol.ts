/**
 * What a handler's side and the engine say to each other. Between processes it travels on a channel of its own, so
 * nothing that a task prints can be taken for a message. Values are encoded text.
 */
import type { Progress } from "../define/types.ts"
import type { Draft } from "../graph/draft.ts"
import type { WaitRound } from "../graph/waits.ts"
import type { ErrorRecord } from "../values/error-record.ts"

/**
 * The result of a step or of an `inner` step, which is inside another; the outcome of a wait; or the failure of a step
 * that the handler caught before a wait.
 */
export type SavedKind = "step" | "inner" | "wait" | "failure"

/** One attempt to run. */
export interface Job {
  readonly id: string
  readonly name: string
  readonly attempt: number
  readonly input: string
  /** Whether its LLM calls are metered. */
  readonly metering: boolean
  /** The time of a cron task's occurrence, in epoch milliseconds. */
  readonly scheduledAt?: number | undefined
  readonly lastCheckpoint?: { readonly step: string; readonly state: string } | undefined
  /** What the input's schema filled in on an earlier attempt. */
  readonly defaults?: string | undefined
  /** In the order of storing. */
  readonly saved?: ReadonlyArray<readonly [kind: SavedKind, name: string, state: string]> | undefined
}

/** Who a call goes to, as far as its request says. `model` overrides the reply's, and `defaultModel` stands in for it. */
export interface Callee {
  readonly provider?: string | undefined
  readonly model?: string | undefined
  readonly defaultModel?: string | undefined
}

/** `call` and `ticket` number an attempt's calls and reservations; `reservation` is the ticket that a call is under. */
export type SpendRequest =
  | { readonly type: "reserve"; readonly ticket: number; readonly maxUsd: number }
  /** `unseen`: how many requests and programs it had that snap could not price. */
  | { readonly type: "release"; readonly ticket: number; readonly unseen: number }
  /** May this call be made? The answer may have to wait for money. */
  | {
      readonly type: "call"
      readonly call: number
      readonly reservation?: number | undefined
      readonly callee: Callee
      /** What the request says about the most that it can cost, as JSON. */
      readonly request?: string | undefined
      /** The ids of the tasks whose gateways the call goes through. */
      readonly gatewayTasks?: ReadonlyArray<string> | undefined
    }
  /** The provider refused the call or never got it, or the caller gave up while it waited for money. */
  | { readonly type: "unbilled"; readonly call: number }
  | {
      readonly type: "reply"
      /** Absent for a reply given to `ctx.meter`. */
      readonly call?: number | undefined
      readonly reservation?: number | undefined
      readonly callee: Callee
      /** The reply's ids and counts, as JSON. */
      readonly digest: string
      /** Whether it was read to its end. */
      readonly whole: boolean
      /** The provider's id for work that it has only accepted, such as a batch, whose cost a `finished` will tell. */
      readonly pending?: string | undefined
    }
  /** A reply with the whole cost of work that was `pending`, perhaps in another task. Any other `id` is ignored. */
  | { readonly type: "finished"; readonly id: string; readonly callee: Callee; readonly digest: string }

/** What is known of a batch's file at a provider, as JSON, for the task that uses the file next. */
export type FileRequest =
  | { readonly type: "remember"; readonly file: string; readonly facts: string }
  | { readonly type: "recall"; readonly file: string }

/** Something that the handler's side asks for and waits on. */
export type Request =
  | SpendRequest
  | FileRequest
  | {
      readonly type: "save"
      readonly kind: "checkpoint" | "step" | "inner" | "defaults" | "failure"
      readonly step: string
      readonly state: string
    }
  | ({ readonly type: "wait" } & WaitRound)
  /** The handler threw this stored failure on, so a retry must not be given it again. */
  | { readonly type: "forget"; readonly kind: "failure" | "wait"; readonly name: string }
  /** `place` is the step that the call is in, or else the checkpoint that it follows. */
  | { readonly type: "enqueue"; readonly place: string; readonly drafts: ReadonlyArray<Draft> }

/** The ids of enqueued tasks, the facts that were recalled, or the news of waits as JSON; empty for other requests. */
export type Answer = ReadonlyArray<string>

/** Something that it only reports. */
export type Note =
  | { readonly type: "progress"; readonly progress: Progress }
  | { readonly type: "output"; readonly stream: "stdout" | "stderr"; readonly text: string }
  | { readonly type: "warning"; readonly text: string }
  /** A value whose secrets must be kept out of what is stored. */
  | { readonly type: "secrets"; readonly value: string }

export type Outcome =
  | { readonly type: "returned"; readonly result: string; readonly added?: ReadonlyArray<Draft> | undefined }
  /** Waits alone hold the handler up. */
  | { readonly type: "suspended" }
  | {
      readonly type: "threw"
      readonly error: ErrorRecord
      readonly retryable: boolean
      /** The milliseconds that a `RetryAfterError` asks for. */
      readonly retryAfter?: number | undefined
      /** The error follows from the engine's stopping the attempt. */
      readonly aborted: boolean
    }

/** The handler's way to the engine. A refused request rejects. */
export interface Link {
  readonly ask: (request: Request) => Promise<Answer>
  readonly tell: (note: Note) => void
  /** Gets a warning to the engine's standard error once the attempt has ended, where that is not this process's. */
  readonly tellLate?: (text: string) => void
}

export type ChildMessage =
  /** The task file is loaded. The engine sends nothing before this. */
  | { readonly type: "ready" }
  /** A warning about an attempt that has ended. */
  | { readonly type: "late"; readonly text: string }
  /** The process can run nothing (more), through no fault of the present job. */
  | { readonly type: "broken"; readonly error: ErrorRecord }
  | { readonly type: "ask"; readonly ticket: number; readonly request: Request }
  | {
      readonly type: "done"
      readonly outcome: Outcome
      readonly peakMemory: number
      /** False once an error has escaped, which leaves the process in an unknown state. */
      readonly reusable: boolean
    }
  | Note

export type EngineMessage =
  | { readonly type: "run"; readonly job: Job }
  /** No job has come for a while, so there is time to prepare for one. */
  | { readonly type: "warmUp" }
  | { readonly type: "answer"; readonly ticket: number; readonly answer: Answer }
  | { readonly type: "refusal"; readonly ticket: number; readonly error: ErrorRecord }
  | { readonly type: "abort"; readonly reason: ErrorRecord }
  /** Acknowledges the last message: only now may the process end. */
  | { readonly type: "exit" }
