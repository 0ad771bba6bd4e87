/**
 * snap as Effect services, layers and tagged errors. Task files load faster if they import `task` from the main
 * entry; a handler there can return an Effect all the same.
 */
import "./platform/require-runtime.js"
import "./default-enqueuer.ts"

export { Agents, type AgentsService, type AgentTaskChange, Refusal, type RefusalCode } from "./agents/agents.ts"
export type { NewAttachment } from "./agents/attachments.ts"
export type {
  Agent,
  AgentCaller,
  AgentTask,
  AgentTaskChanged,
  AgentTaskDetails,
  AgentTaskEvent,
  AgentTaskFields,
  AgentTaskFilter,
  AgentTaskHistory,
  Caller,
  ClaimFilter,
  NewAgentTask,
  Person,
  SearchHit,
  SearchOptions,
  TaskAttachment,
  TaskLink,
  UnmetGate,
} from "./agents/views.ts"
export { field, settled } from "./define/node.ts"
export { RetryAfterError } from "./define/retry-after.ts"
export { NonRetryableError, secret, task, workflow } from "./define/task.ts"
export type { RunId, TaskId } from "./define/types.ts"
export { Engine, type EngineLayerOptions } from "./engine/service.ts"
export { InvalidSetting } from "./engine/settings.ts"
export { DependencyCycle, SecondParent, TaskNotFound, UnknownDependency } from "./graph/errors.ts"
export { InputError } from "./input/error.ts"
export {
  type Budget,
  type BudgetChange,
  BudgetExceeded,
  type BudgetScope,
  Budgets,
  type BudgetsService,
  BudgetWouldRise,
  InvalidBudget,
} from "./spend/budgets.ts"
export {
  EstimateError,
  type ForecastOptions,
  type RunForecast,
  type Spend,
  type SpendFilter,
  Spending,
  type SpendingService,
  type SpendReport,
  type TaskCall,
  type TaskCalls,
} from "./spend/spending.ts"
export {
  checkedDatabaseLayer as databaseLayer,
  type Database,
  type DatabaseOptions,
  DatabaseRefused,
  databaseLayerFromSqlClient,
  SecretKeyError,
  StoreError,
} from "./tasks/database.ts"
export { TaskFileError } from "./tasks/files/catalog.ts"
export {
  RunChanged,
  RunFailed,
  RunNotFound,
  type RunOptions,
  type RunReport,
  type RunStatus,
  type RunSummary,
  Runs,
  type RunsService,
  StepNotFound,
  WorkflowError,
} from "./tasks/runs.ts"
export { Snap, type SnapService } from "./tasks/snap.ts"
export {
  type BulkChangeOptions,
  type CancelOptions,
  type ChangeOptions,
  InvalidInput,
  NothingFound,
  NothingToChange,
  type OverallStatus,
  type Pruned,
  type PruneOptions,
  ResultMissing,
  type SignalOptions,
  type SignalReceipt,
  SignalRefused,
  type Targets,
  type TaskDetails,
  type TaskEvent,
  TaskFailed,
  type TaskListOptions,
  type TaskOutput,
  type TaskSummary,
  Tasks,
  type TasksService,
} from "./tasks/tasks.ts"
export type { FailedTask, Settled, Succeeded, Unsuccessful } from "./values/outcome.ts"
export { checkpoint, spend, step } from "./worker/effect-steps.ts"
export { CallFailed, call, sleep, waitFor } from "./worker/effect-waits.ts"
