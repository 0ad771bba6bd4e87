/**
 * snap as Effect services, layers and tagged errors. Task files load faster if they import `task` from the main
 * entry; a handler there can return an Effect all the same.
 */
export type { TaskDetails } from "./client/describe.ts"
export { InvalidInput } from "./client/enqueue.ts"
export { WorkflowError } from "./client/plan.ts"
export { ResultMissing } from "./client/results.ts"
export { RunChanged, RunNotFound, type RunReport } from "./client/runs.ts"
export { NothingFound } from "./client/selection.ts"
export { RunFailed, type RunOptions, Snap, type SnapService, TaskFailed } from "./client/snap.ts"
export { field } from "./define/node.ts"
export { NonRetryableError, secret, task, workflow } from "./define/task.ts"
export { TaskFileError } from "./engine/catalog.ts"
export { Engine, type EngineLayerOptions } from "./engine/service.ts"
export { InvalidSetting } from "./engine/settings.ts"
export { DependencyCycle, TaskNotFound, UnknownDependency } from "./graph/errors.ts"
export { InvalidBudget } from "./spend/budgets.ts"
export type { Database } from "./store/database.ts"
export { DatabaseRefused, StoreError } from "./store/errors.ts"
export type { TaskEvent } from "./store/events.ts"
export { type DatabaseOptions, databaseLayer, databaseLayerFromSqlClient } from "./store/open.ts"
export { SecretKeyError } from "./store/vault.ts"
export { checkpoint, step } from "./worker/effect-steps.ts"
