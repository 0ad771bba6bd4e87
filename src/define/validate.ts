import type { StandardSchemaV1 } from "@standard-schema/spec"

/** A task's input or result does not fit its schema. */
export class ValidationError extends Error {
  override readonly name = "ValidationError"
  readonly _tag = "ValidationError"
  readonly retryable = false
}

const describeIssue = (root: string, issue: StandardSchemaV1.Issue): string => {
  const keys = (issue.path ?? []).map((step) => String(typeof step === "object" ? step.key : step))
  return `${[root, ...keys].join(".")}: ${issue.message}`
}

/** Gives the value as the schema converts it, or throws a {@link ValidationError}. */
export const validate = async (
  schema: StandardSchemaV1,
  value: unknown,
  root: "input" | "result" | "value",
  taskName: string,
): Promise<unknown> => {
  const outcome = await schema["~standard"].validate(value)
  if (outcome.issues === undefined) return outcome.value
  const issues = outcome.issues.slice(0, 5).map((issue) => describeIssue(root, issue))
  throw new ValidationError(`Invalid ${root} for "${taskName}": ${issues.join("; ")}`)
}
