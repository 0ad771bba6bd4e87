import * as Data from "effect/Data"
import { formatUsd } from "../input/money.ts"
import { maxBudgetUsd } from "./budget.ts"

/** No task has this id or number. */
export class TaskNotFound extends Data.TaggedError("TaskNotFound")<{ readonly task: string }> {
  override get message(): string {
    return `No task has the id or number "${this.task}".`
  }
}

/** The edges would make tasks wait on one another for ever. `path` ends where it starts. */
export class DependencyCycle extends Data.TaggedError("DependencyCycle")<{ readonly path: ReadonlyArray<string> }> {
  override get message(): string {
    const steps =
      this.path.length <= 20
        ? this.path
        : [...this.path.slice(0, 10), `(${this.path.length - 15} more)`, ...this.path.slice(-5)]
    return `Dependency cycle: ${steps.join(" -> ")}. These tasks would wait on one another for ever; remove one edge.`
  }
}

/** A dependency names a task that does not exist. */
export class UnknownDependency extends Data.TaggedError("UnknownDependency")<{
  readonly task: string
  readonly dependency: string
}> {
  override get message(): string {
    return `"${this.task}" depends on "${this.dependency}", but no stored task has that id or number, and none in the same graph that key. Nothing was enqueued.`
  }
}

/** A task has at most one parent. */
export class SecondParent extends Data.TaggedError("SecondParent")<{ readonly task: string; readonly parent: string }> {
  override get message(): string {
    return `Task "${this.task}" already has the parent "${this.parent}"; a task has one parent at most.`
  }
}

/** An amount cannot be a budget. */
export class InvalidBudget extends Data.TaggedError("InvalidBudget")<{
  readonly usd: number
  /** A budget was to be made strict, and there is none. */
  readonly isOnlyStrict?: true
}> {
  override get message(): string {
    if (this.isOnlyStrict) return "There is no budget to make strict. Give an amount too, with --budget or budgetUsd."
    return `A budget must be from $0 to ${formatUsd(maxBudgetUsd)}, not ${this.usd}.`
  }
}
