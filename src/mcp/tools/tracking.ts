/** Progress, history, metrics and feedback. */

import * as Effect from "effect/Effect"
import * as Schema from "effect/Schema"
import { AgentTools } from "../../agents/agent-tools.ts"
import type { Project } from "../../agents/project.ts"
import { invalid, type Refusal } from "../../agents/refusal.ts"
import { metricSlots } from "../../agents/tracking.ts"
import { maxBudgetUsd } from "../../graph/budget.ts"
import { parseTime } from "../../input/time.ts"
import { Count, Format, filterOf, listOf, optional, Ref, Refs, Text, Texts } from "../arguments.ts"
import { formatted } from "../markdown.ts"
import { defineTool } from "../tool.ts"
import { unlessEmpty } from "../views.ts"
import { longestList } from "./reading.ts"

const thinking = defineTool({
  name: "thinking",
  description: "Say what you are doing, and keep your claims alive.",
  group: "core",
  hint: "writes",
  input: { agent: Text, thought: Text, tasks: optional(Refs) },
  run: ({ agent, thought, tasks }) =>
    Effect.map(
      AgentTools.use((tools) => tools.think(agent, thought, filterOf(tasks))),
      (count) => ({ success: true, updated_count: count }),
    ),
})

const eventView = (
  interval: Effect.Success<ReturnType<AgentTools["Service"]["taskHistory"]>>["intervals"][number],
) => ({
  id: interval.id,
  task_id: interval.taskId,
  worker_id: interval.workerId ?? undefined,
  status: interval.status,
  phase: interval.phase ?? undefined,
  reason: interval.reason ?? undefined,
  timestamp: interval.at,
  end_timestamp: interval.endedAt ?? undefined,
})

const taskHistoryTool = defineTool({
  name: "task_history",
  description: "A task's changes of status, and its time by status and by agent.",
  group: "graph",
  hint: "reads",
  input: { task: Ref, states: optional(Texts), format: Format },
  *run({ task, states, format }) {
    const history = yield* (yield* AgentTools).taskHistory(task)
    yield* (yield* AgentTools).warnOfUnknownStatuses(states)
    return yield* formatted(format, `History of ${task}`, {
      history: history.intervals.filter(({ status }) => filterOf(states)?.includes(status) ?? true).map(eventView),
      edits: unlessEmpty(
        history.edits.map(({ workerId, phase, reason, at }) => ({
          worker_id: workerId ?? undefined,
          phase: phase ?? undefined,
          reason: reason ?? undefined,
          timestamp: at,
        })),
      ),
      current_duration_ms: history.currentMillis,
      time_per_status_ms: history.millisByStatus,
      time_per_agent_ms: history.millisByWorker,
    })
  },
})

const timeOf = (field: string, text: string | undefined): Effect.Effect<number | undefined, Refusal> =>
  Effect.try({
    try: () => (text === undefined ? undefined : /^\d{1,15}$/.test(text) ? Number(text) : parseTime(text, "utc")),
    catch: (error) => invalid(field, error instanceof Error ? error.message : String(error)),
  })

const projectHistoryTool = defineTool({
  name: "project_history",
  description:
    "Changes of status across all tasks, newest first, with totals. from and to: a UTC date, RFC 3339 or epoch ms.",
  group: "graph",
  hint: "reads",
  input: { from: optional(Ref), to: optional(Ref), states: optional(Texts), limit: optional(Count), format: Format },
  *run(args) {
    const period = { from: yield* timeOf("from", args.from), to: yield* timeOf("to", args.to) }
    yield* (yield* AgentTools).warnOfUnknownStatuses(args.states)
    const history = yield* (yield* AgentTools).projectHistory(
      period,
      filterOf(args.states),
      Math.min(longestList, args.limit ?? 100),
    )
    return yield* formatted(args.format, "Project history", {
      time_range: { from_ms: period.from ?? null, to_ms: period.to ?? null },
      summary: { total_transitions: history.count, tasks_affected: history.tasks, total_time_ms: history.millis },
      transitions: history.intervals.map(eventView),
      has_more: history.hasMore,
      transitions_by_status: history.countByStatus,
      time_by_status_ms: history.millisByStatus,
      transitions_by_agent: history.countByWorker,
      time_by_agent_ms: history.millisByWorker,
    })
  },
})

const logMetricsTool = defineTool({
  name: "log_metrics",
  description: "Add money spent, which counts against budgets, and up to 8 counters such as tokens to a task.",
  group: "graph",
  hint: "writes",
  input: {
    task: Ref,
    agent: optional(Text),
    cost_usd: optional(Schema.Finite.check(Schema.isBetween({ minimum: 0, maximum: maxBudgetUsd }))),
    values: optional(Schema.Array(Schema.Int).check(Schema.isMaxLength(metricSlots))),
  },
  run: ({ task, agent, cost_usd, values }) =>
    Effect.map(
      AgentTools.use((tools) => tools.logMetrics(task, { workerId: agent, usd: cost_usd, values })),
      (logged) => ({
        success: true,
        cost_usd: logged.costUsd,
        cost_caveat: logged.costCaveat?.text,
        metrics: logged.metrics,
      }),
    ),
})

const getMetrics = defineTool({
  name: "get_metrics",
  description: "The cost and counters of a task, or the sum over several. Children are not added.",
  group: "graph",
  hint: "reads",
  input: { task: Refs },
  run: ({ task }) =>
    Effect.map(
      AgentTools.use((tools) => tools.metricsOf(listOf(task))),
      ({ ids, costUsd, costCaveat, metrics }) => ({
        ...(listOf(task).length === 1 ? { task: ids[0] } : { tasks: ids, task_count: ids.length }),
        cost_usd: costUsd,
        cost_caveat: costCaveat?.text,
        metrics,
      }),
    ),
})

const wantsFeedback = ({ config }: Project["Service"]): boolean => config.feedback?.enabled ?? false

const giveFeedbackTool = defineTool({
  name: "give_feedback",
  description: "Tell the project's people what helps or hinders you here.",
  group: "graph",
  hint: "writes",
  enabled: wantsFeedback,
  input: {
    message: Text,
    category: optional(Schema.Literals(["tool", "workflow", "config", "ux", "general"])),
    sentiment: optional(Schema.Literals(["positive", "negative", "neutral", "suggestion"])),
    agent_id: optional(Text),
    tool_name: optional(Text),
    task_id: optional(Ref),
  },
  unlisted: { target_agent: optional(Text) },
  aliases: { agent: "agent_id", worker_id: "agent_id" },
  run: ({ message, category = "general", sentiment = "neutral", ...about }) =>
    Effect.map(
      AgentTools.use((tools) =>
        tools.giveFeedback(
          `${category} | ${sentiment}`,
          { Agent: about.agent_id, About: about.target_agent, Tool: about.tool_name, Task: about.task_id },
          message,
        ),
      ),
      (file) => ({ status: "recorded", file }),
    ),
})

const listFeedback = defineTool({
  name: "list_feedback",
  description: "Read the feedback so far.",
  group: "graph",
  hint: "reads",
  enabled: wantsFeedback,
  input: {},
  run: () =>
    Effect.map(
      AgentTools.use((tools) => tools.readFeedback),
      (feedback) => ({
        ...feedback,
        message: feedback.content ? undefined : "No feedback yet.",
      }),
    ),
})

export const trackingTools = [
  thinking,
  taskHistoryTool,
  projectHistoryTool,
  logMetricsTool,
  getMetrics,
  giveFeedbackTool,
  listFeedback,
]
