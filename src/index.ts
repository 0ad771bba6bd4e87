/** snap's main entry. Every task's process loads it, so it imports no Effect. */
import "./platform/require-runtime.js"
import "./default-enqueuer.ts"

export { Client, type ClientOptions, type CompleteOptions, type StepOfRun } from "./client/client.ts"
export { field, settled } from "./define/node.ts"
export { type GatewayOptions, type Invocation, type ProgramResult, programTask } from "./define/program.ts"
export { RetryAfterError } from "./define/retry-after.ts"
export { checkpoint, NonRetryableError, secret, task, workflow } from "./define/task.ts"
export type {
  AgentTaskOptions,
  CallOptions,
  CronOptions,
  DelayOptions,
  EnqueueOptions,
  Flow,
  MeterOptions,
  Progress,
  RunId,
  Secret,
  Signalled,
  TaskContext,
  TaskDefinition,
  TaskId,
  TaskNode,
  TaskOptions,
  WaitForOptions,
  Workflow,
} from "./define/types.ts"
export { ValidationError } from "./define/validate.ts"
export type { EngineOptions } from "./engine/embedded.ts"
export { Engine } from "./engine-handle.ts"
export * from "./errors.ts"
export type { CostCaveat } from "./graph/cost-caveat.ts"
export type { Duration } from "./input/duration.ts"
export type { TaskCall } from "./tasks/calls.ts"
export type { TaskDetails } from "./tasks/describe.ts"
export type { RunOptions, RunReport } from "./tasks/runs.ts"
export type { SignalOptions, SignalReceipt, TaskEvent } from "./tasks/tasks.ts"
export type { TaskSignal, TaskWait } from "./tasks/waits.ts"
export { UnstorableValueError } from "./values/codec.ts"
export type { ErrorRecord } from "./values/error-record.ts"
export type { StoredFailure } from "./values/failure.ts"
export type { FailedTask, Settled, Succeeded, Unsuccessful } from "./values/outcome.ts"
