/** What a handler can wait for without holding a process. Plain data, so that it can cross from a child to its engine. */
import type { CodeDraft } from "./draft.ts"

export const waitKinds = ["sleep", "signal", "call"] as const
export type WaitKind = (typeof waitKinds)[number]

/** A wait as the handler asks for it. If the task has one of that name already, the stored one stands. */
export interface NewWait {
  readonly name: string
  readonly kind: WaitKind
  /** The name of the signal that ends it. */
  readonly signal?: string | undefined
  /** Its deadline, in milliseconds from now by the database's clock, or in epoch milliseconds. */
  readonly delay?: number | undefined
  readonly until?: number | undefined
  readonly child?: CodeDraft | undefined
}

/** Where a handler stands with its waits. */
export interface WaitRound {
  readonly opening: ReadonlyArray<NewWait>
  /** The waits that it is held up by. Of two that want the same signal, the first gets it. */
  readonly awaited: ReadonlyArray<string>
  /** Its answer to the last offer. With a `refusal` the signal is set aside, and the wait goes on. */
  readonly reply?: { readonly wait: string; readonly signal: number; readonly refusal?: string | undefined } | undefined
}

/** What has happened to the waits that a handler awaits. */
export interface WaitNews {
  /** In the order in which they ended, each with its encoded outcome. */
  readonly ended: ReadonlyArray<readonly [name: string, outcome: string]>
  /** A signal for a wait. It is taken only once the handler has checked its value, and still wants it. */
  readonly offer?: { readonly wait: string; readonly signal: number; readonly value: string } | undefined
}

/** The `due_at` of a task whose waits have no deadline: the last moment that a Date can hold. */
export const never = 8_640_000_000_000_000

/** So many milliseconds are a point in time, counted from 1970: as a duration they would be over thirty years. */
export const looksLikeTime = 1e12

/** How many `RetryAfterError`s in a row spend no retry. */
export const mostPostponements = 100

export const isWaitName = (name: unknown): name is string =>
  typeof name === "string" && name !== "" && name.length <= 500 && name.isWellFormed() && !name.includes("\0")
