/** How the rules of agents' work say no. */
import * as Data from "effect/Data"

/** Why a request was refused. Agents' prompts and programs branch on these. */
export type RefusalCode =
  | "MISSING_REQUIRED_FIELD"
  | "INVALID_FIELD_VALUE"
  | "AGENT_NOT_FOUND"
  | "FILE_NOT_FOUND"
  | "DEPENDENCY_NOT_SATISFIED"
  | "GATES_NOT_SATISFIED"
  | "LOCK_CONFLICT"
  | "ALREADY_CLAIMED"
  | "CLAIM_LIMIT_REACHED"
  | "BUDGET_RAISE_REFUSED"
  | "NOT_OWNER"
  | "TAG_MISMATCH"
  | "INVALID_STATE"
  | "ALREADY_EXISTS"
  | "DEPENDENCY_CYCLE"
  | "INVALID_PATH"
  | "INVALID_PREFIX"
  | "UNKNOWN_TOOL"

/** A request broke a rule, and changed nothing. */
export class Refusal extends Data.TaggedError("Refusal")<{
  readonly code: RefusalCode
  readonly message: string
  /** The parameter or option at fault, such as `by` or `priority`, or what is in the way: `parent` or `children`. */
  readonly field?: string
  readonly details?: string
  /** The ids of the tasks in the way. */
  readonly blockedBy?: ReadonlyArray<string>
  readonly suggestion?: string
}> {}

/** An argument has a value that cannot be used. */
export const invalid = (field: string, message: string): Refusal =>
  new Refusal({ code: "INVALID_FIELD_VALUE", field, message })

/** An argument is needed and was not given. */
export const missing = (field: string, message = `${field} is required.`): Refusal =>
  new Refusal({ code: "MISSING_REQUIRED_FIELD", field, message })

/** An argument names something that is not among `known`. */
export const unknown = (field: string, noun: string, given: string, known: Iterable<string>): Refusal =>
  invalid(field, `Unknown ${noun} "${given}". Known: ${[...known].join(", ") || "none"}.`)
