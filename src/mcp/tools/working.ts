/** Taking tasks, moving them, and running code tasks. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import { Agents } from "../../agents/agents.ts"
import type { UnmetGate } from "../../agents/views.ts"
import { warn } from "../../graph/warnings.ts"
import type { Handler } from "../../tasks/files/handler.ts"
import {
  Content,
  Count,
  filterOf,
  JsonText,
  ListedJson,
  lenient,
  optional,
  Ref,
  Refs,
  Switch,
  Text,
  Texts,
  valueOrText,
  Wait,
  withoutNulls,
} from "../arguments.ts"
import { briefingFor } from "../briefing.ts"
import { callerOf, waitFor } from "../caller.ts"
import { holdingView, outlookView } from "../outlook.ts"
import { defineTool, Session } from "../tool.ts"
import { outcomeView, taskView, unlessEmpty } from "../views.ts"
import { fieldsOf, taskFields } from "./planning.ts"
import { whenEnded } from "./reading.ts"

const gateView = ({ type, enforcement, description, task, remedy }: UnmetGate) => ({
  type,
  enforcement,
  description: description ?? "",
  task,
  satisfied: false,
  remedy,
})

const claimNextTool = defineTool({
  name: "claim_next",
  description: "Claim your best ready task, with its notes and inputs, or learn why there is none. wait: seconds.",
  group: "core",
  hint: "writes",
  input: { worker_id: Text, wait: Wait, parent: optional(Ref), phase: optional(Text), tags_any: optional(Texts) },
  *run({ worker_id, wait, parent, phase, tags_any }) {
    const [agents, tools] = [yield* Agents, yield* AgentTools]
    const [agent, filter] = [{ kind: "agent", id: worker_id } as const, { parent, phase, tagsAny: tags_any }]
    const take = agents.claimNext(agent, filter)
    const again = Effect.flatMap(tools.hasCandidates(worker_id, filter), (any) => (any ? take : Effect.undefined))
    const lost = yield* tools.tasksLostBy(worker_id)
    const taken = (yield* take) ?? (wait ? yield* waitFor(again, wait, worker_id) : undefined)
    for (const { id, notice } of lost) if (id !== taken?.task.id) yield* warn(notice)
    if (taken === undefined) return { success: false, task: null, ...(yield* outlookView(worker_id, filter)) }
    return {
      success: true,
      task: taskView(taken.task),
      ...(yield* briefingFor(taken.task)),
      holding: yield* holdingView(worker_id, taken.task),
      gates: unlessEmpty((yield* agents.unmetGates(agent, taken.task.id)).map(gateView)),
      prompts: unlessEmpty(taken.prompts),
    }
  },
})

const claim = defineTool({
  name: "claim",
  description: "Start one task. force overrides its holder and blockers.",
  group: "core",
  hint: "writes",
  input: { worker_id: Text, task: Ref, force: optional(Switch) },
  *run(args) {
    const { task, prompts, warnings } = yield* (yield* Agents).claim(yield* callerOf(args.worker_id), args.task, args)
    const { id, number, title, status, worker_id, claimed_at } = taskView(task)
    return {
      success: true,
      task: { id, number, title, status, worker_id, claimed_at },
      gate_warnings: unlessEmpty(warnings.gates),
      prompts: unlessEmpty(prompts),
    }
  },
})

const Attached = lenient(
  Schema.Struct({
    type: optional(Text),
    content: optional(Content),
    name: optional(Text),
    mime: optional(Text),
    mode: optional(Schema.Literals(["append", "replace"])),
  }),
  withoutNulls,
)

const update = defineTool({
  name: "update",
  description: "Edit, assign or move a task. To finish: status completed and a result (JSON).",
  group: "core",
  hint: "writes",
  input: {
    worker_id: Text,
    task: Ref,
    status: optional(Text),
    assignee: optional(Text),
    ...taskFields,
    description: optional(Schema.NullOr(Text)),
    points: optional(Schema.NullOr(Count)),
    result: optional(JsonText),
    attachments: optional(Schema.Array(Attached)),
    reason: optional(Text),
    force: optional(Switch),
  },
  clearedByNull: ["description", "points"],
  *run(args) {
    const attachments = (args.attachments ?? []).map((given) => ({ ...given, type: given.type ?? given.name ?? "" }))
    if (args.result !== undefined) {
      const attached = attachments.findLast(({ type }) => type === "result")
      if (attached === undefined) attachments.push({ type: "result", content: args.result })
      else if (attached.content !== args.result)
        yield* warn("result was ignored, because attachments has another. Give only one of them.")
    }
    const changed = yield* (yield* Agents).update(yield* callerOf(args.worker_id), args.task, {
      ...args,
      fields: fieldsOf(args),
      attachments,
    })
    return {
      ...taskView(changed.task),
      cleared: unlessEmpty(changed.cleared),
      unblocked: unlessEmpty(changed.unblocked),
      auto_advanced: unlessEmpty(changed.advanced),
      attachments_added: unlessEmpty(
        changed.attached.map(({ type, sequence, name, mime }) => ({ type, sequence, name, mime_type: mime })),
      ),
      attachment_warnings: unlessEmpty(changed.warnings.attachments),
      phase_warning: changed.warnings.phase[0],
      tag_warnings: unlessEmpty(changed.warnings.tags),
      gate_warnings: unlessEmpty(changed.warnings.gates),
      prompts: unlessEmpty(changed.prompts),
    }
  },
})

const checkGates = defineTool({
  name: "check_gates",
  description: "List what a task still needs before it can leave its status and phase, or complete.",
  group: "graph",
  hint: "reads",
  input: { task: Ref, worker_id: optional(Text) },
  *run(args) {
    const agents = yield* Agents
    const task = yield* agents.get(args.task)
    const gates = yield* agents.unmetGates(yield* callerOf(args.worker_id ?? task.worker ?? undefined), task.id)
    const has = (enforcement: string): boolean => gates.some((gate) => gate.enforcement === enforcement)
    return { status: has("reject") ? "fail" : has("warn") ? "warn" : "pass", gates: gates.map(gateView) }
  },
})

const Describing = Schema.Struct({
  "~standard": Schema.Struct({ jsonSchema: Schema.Struct({ input: Schema.instanceOf(Function) }) }),
})

/** Some schema libraries can describe an input, for the types that JSON has. */
const inputSchemaOf = ({ task }: Handler): unknown => {
  const schema = { "~standard": task.options.input?.["~standard"] }
  try {
    return Schema.is(Describing)(schema) ? schema["~standard"].jsonSchema.input({ target: "draft-2020-12" }) : undefined
  } catch {
    return undefined
  }
}

const enqueue = defineTool({
  name: "enqueue",
  description:
    "Run one of the project's code tasks; with no name, list them. for_task makes it the check for that task's gate. Waits up to wait seconds for the result.",
  group: "graph",
  hint: "writes",
  input: {
    name: optional(Text),
    input: optional(Schema.Unknown),
    input_json: optional(Text.annotate({ description: "input as JSON text, in its place" })),
    for_task: optional(Ref),
    depends_on: optional(Refs),
    priority: optional(Schema.Int),
    key: optional(Text),
    wait: Wait,
    worker_id: optional(Text),
  },
  listedAs: { input: optional(ListedJson) },
  *run({ name, ...args }) {
    const tools = yield* AgentTools
    const catalog = yield* tools.definedTasks((yield* Session).taskPaths)
    if (name === undefined) {
      const tasks = [...catalog.values()].map((handler) => ({
        name: handler.name,
        description: handler.task.options.description,
        input_schema: inputSchemaOf(handler),
      }))
      return { tasks }
    }
    const actor = yield* callerOf(args.worker_id)
    const input = yield* valueOrText("input", args.input, args.input_json)
    const request = { ...args, name, input, forTask: args.for_task, dependsOn: filterOf(args.depends_on) }
    const { task: added, existed } = yield* tools.enqueue(actor, catalog, request)
    const task = yield* whenEnded(added, args.wait, actor.id)
    const isServed = task.endedAt !== null || (yield* tools.isServed(name))
    return {
      id: task.id,
      number: task.number,
      name,
      status: task.status,
      existed: existed || undefined,
      ...(yield* outcomeView(task)),
      warning: isServed ? undefined : 'No engine runs this task now. It waits until someone starts "snap worker".',
    }
  },
})

export const workingTools = [claimNextTool, claim, update, checkGates, enqueue]
