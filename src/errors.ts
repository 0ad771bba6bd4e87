/**
 * The errors that the promise API rejects with, for `instanceof`. Their classes are Effect's, which the main entry
 * must not load, so each is recognised by its tag.
 */
import type * as Tagged from "./effect.ts"

interface ErrorClass<Instance> {
  [Symbol.hasInstance](value: unknown): value is Instance
}

/** A class, since test runners take nothing else for one. */
const withTag = <Instance extends { readonly _tag: string }>(tag: Instance["_tag"]): ErrorClass<Instance> =>
  class extends Error {
    static override readonly name = tag
    static override [Symbol.hasInstance](value: unknown): value is Instance {
      return value instanceof Error && "_tag" in value && value._tag === tag
    }
  }

/** The database cannot be used at all. */
export const DatabaseRefused = withTag<DatabaseRefused>("DatabaseRefused")
export type DatabaseRefused = Tagged.DatabaseRefused
/** The dependencies would form a cycle. */
export const DependencyCycle = withTag<DependencyCycle>("DependencyCycle")
export type DependencyCycle = Tagged.DependencyCycle
/** An amount cannot be a budget. */
export const InvalidBudget = withTag<InvalidBudget>("InvalidBudget")
export type InvalidBudget = Tagged.InvalidBudget
/** An input does not fit its schema or cannot be stored, or an option is wrong. Nothing was changed. */
export const InvalidInput = withTag<InvalidInput>("InvalidInput")
export type InvalidInput = Tagged.InvalidInput
/** An option of the engine is not valid. */
export const InvalidSetting = withTag<InvalidSetting>("InvalidSetting")
export type InvalidSetting = Tagged.InvalidSetting
/** Neither a task nor a run has this id. */
export const NothingFound = withTag<NothingFound>("NothingFound")
export type NothingFound = Tagged.NothingFound
/** A change to an agent task broke a rule, which `code` names. Nothing was changed. */
export const Refusal = withTag<Refusal>("Refusal")
export type Refusal = Tagged.Refusal
/** A value refers to a task that has no result. */
export const ResultMissing = withTag<ResultMissing>("ResultMissing")
export type ResultMissing = Tagged.ResultMissing
/** A run of this id exists, with another graph. */
export const RunChanged = withTag<RunChanged>("RunChanged")
export type RunChanged = Tagged.RunChanged
/** A run failed, was cancelled, or is paused. */
export const RunFailed = withTag<RunFailed>("RunFailed")
export type RunFailed = Tagged.RunFailed
/** No run has this id. */
export const RunNotFound = withTag<RunNotFound>("RunNotFound")
export type RunNotFound = Tagged.RunNotFound
/** The key for secrets is missing or wrong. */
export const SecretKeyError = withTag<SecretKeyError>("SecretKeyError")
export type SecretKeyError = Tagged.SecretKeyError
/** A signal's task is unknown or ambiguous, has ended, or is an agent task. */
export const SignalRefused = withTag<SignalRefused>("SignalRefused")
export type SignalRefused = Tagged.SignalRefused
/** No step of the run has this key, or several have. */
export const StepNotFound = withTag<StepNotFound>("StepNotFound")
export type StepNotFound = Tagged.StepNotFound
/** The database did not do what was asked. */
export const StoreError = withTag<StoreError>("StoreError")
export type StoreError = Tagged.StoreError
/** A task ended without a result. */
export const TaskFailed = withTag<TaskFailed>("TaskFailed")
export type TaskFailed = Tagged.TaskFailed
/** A task file is missing, does not load, or defines something invalid. */
export const TaskFileError = withTag<TaskFileError>("TaskFileError")
export type TaskFileError = Tagged.TaskFileError
/** No task has this id or number. */
export const TaskNotFound = withTag<TaskNotFound>("TaskNotFound")
export type TaskNotFound = Tagged.TaskNotFound
/** A dependency names no task. */
export const UnknownDependency = withTag<UnknownDependency>("UnknownDependency")
export type UnknownDependency = Tagged.UnknownDependency
/** A workflow's function threw, or gave a task an input that cannot be used. */
export const WorkflowError = withTag<WorkflowError>("WorkflowError")
export type WorkflowError = Tagged.WorkflowError
