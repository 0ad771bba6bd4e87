/** `snap task check`: what `enqueue` with `for_task` is to an agent. */
import * as Effect from "effect/Effect"
import { getAgentTask } from "../../agents/actor.ts"
import { pendingGates } from "../../agents/gates.ts"
import { completionOf } from "../../agents/playbooks/ways.ts"
import { actorOn } from "../../agents/task-playbooks.ts"
import { done, type TaskCommand } from "./command.ts"

export const check: TaskCommand = {
  summary: "Enqueue the code tasks that a task's unmet gates ask for",
  operands: "ID",
  options: ["tasks=PATH"],
  run: Effect.fnUntraced(function* ({ operands: [id = ""], options }, person, hint) {
    const task = yield* getAgentTask(id)
    const by = yield* actorOn(person, task)
    const unmet = yield* pendingGates(by, task, completionOf(by.playbook))
    const names = new Set(unmet.flatMap((gate) => gate.task ?? []))
    if (names.size === 0) return [done(`Task #${task.num} needs no check`)]
    // No other command loads task files, and none should pay for the means to.
    const { definedTasks, enqueueCode } = yield* Effect.promise(() => import("../../agents/code-tasks.ts"))
    const catalog = yield* definedTasks(options.tasks === undefined ? [] : [options.tasks])
    const checks = yield* Effect.forEach(names, (name) => enqueueCode(by, catalog, { name, forTask: task.id }))
    return [
      ...checks.map(({ task: { name, num } }) => done(`Enqueued ${name} #${num} to check task #${task.num}`)),
      hint('If no worker is running, start one with "snap worker --until-idle".'),
    ]
  }),
}
