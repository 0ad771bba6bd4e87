/** What `snap exec` says when its program has ended. */
import { scopeLabel } from "../../graph/budget.ts"
import { costText } from "../../graph/cost-caveat.ts"
import { formatUsd } from "../../input/money.ts"
import type { Budget } from "../../spend/budgets.ts"
import type { TaskDetails } from "../../tasks/tasks.ts"
import { counted } from "../../values/counted.ts"
import { oneLine, shellWord } from "../output.ts"
import type { ProgramTask } from "./program-task.ts"

const noCall =
  "No call to a model was seen. If the program made any, it did not take its address from OPENAI_BASE_URL, ANTHROPIC_BASE_URL or GOOGLE_GEMINI_BASE_URL, and they were neither metered nor capped."

const spending = ({ gateway }: ProgramTask, task: TaskDetails): string => {
  if (gateway?.unseen !== undefined) return "The program was not metered, and its cost is unknown."
  if (task.callCount === 0) return gateway?.sawCall() || gateway?.refusals.size ? "No call was booked." : noCall
  if (task.costUsd === 0 && task.costCaveat) return `The cost is unknown: ${task.costCaveat.text}.`
  const calls = task.callCount - task.calls.filter(({ origin }) => origin === "reserved").length
  return `Spent ${costText(task) || formatUsd(0)} on ${counted(calls, "call")}.`
}

/** `budget` is that of the run. */
export const summaryLines = (program: ProgramTask, task: TaskDetails, budget: Budget | null): Array<string> => {
  const { error, run } = task
  // The program has told of its own failure, and the refusals are listed below.
  const problem = error !== null && !["ProgramError", "CallRefused"].includes(error.name) ? [error.message] : []
  if (program.exit === undefined || error?.name === "CannotStart")
    if (task.status !== "cancelled") return problem.map((line) => oneLine(line))

  const reasons = [...(program.gateway?.refusals.keys() ?? [])]
  const used = budget && ` Its budget has ${formatUsd(budget.leftUsd)} of ${formatUsd(budget.limitUsd)} left.`
  return [
    ...(task.status === "cancelled" ? ["The task was cancelled."] : problem),
    ...task.warnings
      .filter((text) => !reasons.some((reason) => text.includes(reason)))
      .map((text) => `warning: ${text}`),
    ...reasons.slice(-1).map((reason) => `Refused ${counted(program.refusedCalls, "call")}. ${reason}`),
    `${spending(program, task)} This was task #${task.number} of the run ${run}.${used ?? ""}`,
    ...(budget !== null && reasons.at(-1)?.includes(`budget of ${scopeLabel(budget.scope)} `)
      ? [`To go on under this budget: snap exec --id ${shellWord(run ?? "")} --budget USD -- …`]
      : []),
  ].map((line) => oneLine(line))
}
