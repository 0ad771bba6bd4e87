/** What a workflow asks of an agent step: a result that fits its schema, in time. */
import * as Effect from "effect/Effect"
import { toIso } from "../input/time.ts"
import type { TaskRecord } from "../store/agents/records.ts"
import { now } from "../store/connection/database.ts"
import { payloadsOf } from "../store/tasks/rows.ts"
import { Refusal } from "./refusal.ts"

const mostIssues = 10

/** These only say that something further in is wrong, and that has its own entry. */
const containers = ["properties", "items", "prefixItems", "allOf", "$ref", "false"]

const mendIt = (task: TaskRecord): string =>
  `Give a result that is JSON and fits this JSON Schema: ${JSON.stringify(task.outputSchema)}`

/** Refuses a result that does not fit the step's schema, and names each place where it does not. */
export const requireFit = Effect.fnUntraced(function* (task: TaskRecord, result: unknown, remark?: string) {
  if (task.outputSchema === null) return
  // It interprets the schema, and neither generates code from it nor fetches what it refers to.
  const { Validator } = yield* Effect.promise(() => import("@cfworker/json-schema"))
  const { valid, errors } = new Validator(task.outputSchema, "2020-12", false).validate(result)
  if (valid) return
  const issues = errors
    .filter(({ keyword }) => !containers.includes(keyword))
    .map(
      ({ instanceLocation, error }) =>
        `${decodeURI(instanceLocation).replace("#", "result").replaceAll("/", ".")}: ${error}`,
    )
  const more = issues.length > mostIssues ? [`And ${issues.length - mostIssues} more.`] : []
  return yield* new Refusal({
    code: "INVALID_FIELD_VALUE",
    field: "result",
    message: [
      `The result of "${task.id}" does not fit its schema, and was not stored.`,
      ...(remark === undefined ? [] : [remark]),
      ...issues.slice(0, mostIssues),
      ...more,
    ].join(" "),
    suggestion: mendIt(task),
  })
})

/** Refuses to complete a step that is overdue, or that lacks the result which its schema asks for. */
export const requireTermsMet = Effect.fnUntraced(function* (task: TaskRecord) {
  if (task.deadline !== null && task.deadline <= (yield* now)) {
    return yield* new Refusal({
      code: "INVALID_STATE",
      message: `Task "${task.id}" ran out of time at ${toIso(task.deadline)}, and cannot be completed.`,
    })
  }
  // A result that is stored has been checked.
  if (task.outputSchema === null || (yield* payloadsOf([task.num]))[0]?.result) return
  return yield* new Refusal({
    code: "MISSING_REQUIRED_FIELD",
    field: "result",
    message: `Task "${task.id}" cannot be completed without a result.`,
    suggestion: mendIt(task),
  })
})
