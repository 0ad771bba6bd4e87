/** One call of a tool, from its arguments to its reply. */

import * as McpSchema from "effect/ai/McpSchema"
import * as Cause from "effect/Cause"
import * as Effect from "effect/Effect"
import { AgentTools } from "../agents/agent-tools.ts"
import { invalid, Refusal } from "../agents/refusal.ts"
import { gatheringWarnings, raisedWarnings, withWarnings } from "../graph/warnings.ts"
import { defaultMaxDepth, isDeeperThan } from "../input/json.ts"
import { entryOf } from "../values/maps.ts"
import { Session, type Tool, type ToolError, type ToolServices } from "./tool.ts"
import { warnOfOldTasks } from "./tools/all.ts"

const codesOfTags: Readonly<Record<string, string>> = {
  StoreError: "DATABASE_ERROR",
  SecretKeyError: "DATABASE_ERROR",
  UnknownDependency: "TASK_NOT_FOUND",
  NothingFound: "TASK_NOT_FOUND",
  InvalidBudget: "INVALID_FIELD_VALUE",
  SecondParent: "INVALID_FIELD_VALUE",
  InvalidInput: "INVALID_FIELD_VALUE",
  InputError: "INVALID_FIELD_VALUE",
  TaskFileError: "INTERNAL_ERROR",
}

/** The arguments that stand for the services' parameters, where their names differ. */
const argumentNames: Readonly<Record<string, string>> = {
  by: "worker_id",
  playbook: "workflow",
  finalStatus: "final_status",
  childType: "child_type",
  siblingType: "sibling_type",
  newId: "new_id",
  "connect id": "worker_id",
  "thinking by": "agent",
  "mark_file by": "agent",
  "mark_updates by": "agent",
}

const inToolsWords = (tool: string, { field, message }: Refusal) => {
  const name = field && (entryOf(argumentNames, `${tool} ${field}`) ?? entryOf(argumentNames, field))
  if (!name) return { field }
  // A message starts with its parameter, or speaks of a playbook before any name that it quotes.
  const isNamed = field === "playbook" || message.startsWith(`${field} `)
  return { field: name, message: isNamed ? message.replace(field, name) : message }
}

const describeError = (tool: string, error: ToolError): object => ({
  code: error.code ?? entryOf(codesOfTags, error._tag) ?? error._tag.replace(/(?<=[a-z])(?=[A-Z])/g, "_").toUpperCase(),
  message: error.message,
  ...(error instanceof Refusal && {
    ...inToolsWords(tool, error),
    details: error.details,
    blocked_by: error.blockedBy,
    suggestion: error.suggestion,
  }),
})

const reply = Effect.fnUntraced(function* (body: object | string, isError: boolean) {
  const text =
    typeof body === "string"
      ? [body, ...(yield* raisedWarnings).map((warning) => `Warning: ${warning}`)].join("\n\n")
      : JSON.stringify(yield* withWarnings(body))
  return new McpSchema.CallToolResult({ content: [{ type: "text", text }], isError })
})

/** A call that names its worker is a heartbeat, even if it is then refused. */
const signOfLifeIn = (tool: Tool, args: Readonly<Record<string, unknown>>) =>
  Session.useSync(({ connected }) => {
    const id = args.worker_id ?? args.agent ?? args.agent_id
    return typeof id !== "string" || (tool.asksAboutAgent && !connected?.has(id)) ? undefined : id
  })

/** The calls by which an agent learns what there is to do. Few clients show a server's stderr. */
const firstLooks = new Set(["connect", "list_tasks", "claim_next"])

/** Never fails: a refusal, and even a bug, is a reply that the agent can read. */
export const callTool = (
  tool: Tool | undefined,
  name: string,
  args: Readonly<Record<string, unknown>>,
): Effect.Effect<McpSchema.CallToolResult, never, ToolServices> =>
  Effect.gen(function* () {
    if (tool === undefined) return yield* new Refusal({ code: "UNKNOWN_TOOL", message: `Unknown tool "${name}".` })
    const tooDeep = Object.keys(args).find((field) => isDeeperThan(args[field], defaultMaxDepth))
    if (tooDeep !== undefined)
      return yield* invalid(tooDeep, `${tooDeep} is nested more than ${defaultMaxDepth} levels deep.`)
    yield* Effect.logDebug(`Tool call: ${name}`)
    if (firstLooks.has(name)) yield* warnOfOldTasks
    yield* (yield* AgentTools).beginRequest(yield* signOfLifeIn(tool, args))
    return yield* reply(yield* tool.call(args), false)
  }).pipe(
    Effect.catch((error) => reply(describeError(name, error), true)),
    Effect.catchDefect((defect) =>
      Effect.andThen(
        Effect.logError(`The tool ${name} hit a bug. ${Cause.pretty(Cause.die(defect))}`),
        reply({ code: "INTERNAL_ERROR", message: `snap hit a bug: ${String(defect)}` }, true),
      ),
    ),
    gatheringWarnings(),
  )
