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

export type DatabaseRefused = Tagged.DatabaseRefused
export const DatabaseRefused = withTag<DatabaseRefused>("DatabaseRefused")
export type DependencyCycle = Tagged.DependencyCycle
export const DependencyCycle = withTag<DependencyCycle>("DependencyCycle")
export type InvalidBudget = Tagged.InvalidBudget
export const InvalidBudget = withTag<InvalidBudget>("InvalidBudget")
export type InvalidSetting = Tagged.InvalidSetting
export const InvalidSetting = withTag<InvalidSetting>("InvalidSetting")
export type NothingFound = Tagged.NothingFound
export const NothingFound = withTag<NothingFound>("NothingFound")
export type ResultMissing = Tagged.ResultMissing
export const ResultMissing = withTag<ResultMissing>("ResultMissing")
export type RunChanged = Tagged.RunChanged
export const RunChanged = withTag<RunChanged>("RunChanged")
export type RunFailed = Tagged.RunFailed
export const RunFailed = withTag<RunFailed>("RunFailed")
export type SecretKeyError = Tagged.SecretKeyError
export const SecretKeyError = withTag<SecretKeyError>("SecretKeyError")
export type StoreError = Tagged.StoreError
export const StoreError = withTag<StoreError>("StoreError")
export type TaskFailed = Tagged.TaskFailed
export const TaskFailed = withTag<TaskFailed>("TaskFailed")
export type TaskFileError = Tagged.TaskFileError
export const TaskFileError = withTag<TaskFileError>("TaskFileError")
export type TaskNotFound = Tagged.TaskNotFound
export const TaskNotFound = withTag<TaskNotFound>("TaskNotFound")
export type UnknownDependency = Tagged.UnknownDependency
export const UnknownDependency = withTag<UnknownDependency>("UnknownDependency")
export type WorkflowError = Tagged.WorkflowError
export const WorkflowError = withTag<WorkflowError>("WorkflowError")
