/**
 * snap as Effect services, layers and tagged errors. Task files load faster if they import `task` from the main
 * entry; a handler there can return an Effect all the same.
 */
import "./default-enqueuer.ts"

export { field } from "./define/node.ts"
export { NonRetryableError, secret, task, workflow } from "./define/task.ts"
export { Engine, type EngineLayerOptions } from "./engine/service.ts"
export { InvalidSetting } from "./engine/settings.ts"
export { DependencyCycle, TaskNotFound, UnknownDependency } from "./graph/errors.ts"
export { InvalidBudget } from "./spend/budgets.ts"
export type { Database } from "./store/connection/database.ts"
export { DatabaseRefused, StoreError } from "./store/connection/errors.ts"
export { type DatabaseOptions, databaseLayer, databaseLayerFromSqlClient } from "./store/connection/open.ts"
export { SecretKeyError } from "./store/connection/vault.ts"
export type { TaskEvent } from "./store/tasks/events.ts"
export type { TaskDetails } from "./tasks/describe.ts"
export { InvalidInput } from "./tasks/enqueue.ts"
export { TaskFileError } from "./tasks/files/catalog.ts"
export { WorkflowError } from "./tasks/plan.ts"
export { ResultMissing } from "./tasks/results.ts"
export { RunChanged, RunNotFound, type RunReport } from "./tasks/runs.ts"
export { NothingFound } from "./tasks/selection.ts"
export { RunFailed, type RunOptions, Snap, type SnapService, TaskFailed } from "./tasks/snap.ts"
export { checkpoint, step } from "./worker/effect-steps.ts"
