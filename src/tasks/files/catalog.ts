/** Loading task files. An engine runs only what its own files define, so the database never chooses what is loaded. */
import { existsSync, readdirSync, realpathSync, statSync } from "node:fs"
import { join, resolve } from "node:path"
import { fileURLToPath, pathToFileURL } from "node:url"
import * as Data from "effect/Data"
import * as Effect from "effect/Effect"
import * as Result from "effect/Result"
import * as Semaphore from "effect/Semaphore"
import { recordLoadError } from "../../define/load-error.ts"
import { type Registered, registry } from "../../define/registry.ts"
import type { TaskSource } from "../../define/types.ts"
import { warn } from "../../graph/warnings.ts"
import { errorSummary } from "../../values/error-record.ts"
import { watchFetches } from "../../worker/transports/watch.ts"
import { type Handler, toHandler, withOnFailureTasks } from "./handler.ts"
import { modulesImportedBy } from "./imported-modules.ts"

/** A task or workflow file is missing, does not load, or defines something invalid. */
export class TaskFileError extends Data.TaggedError("TaskFileError")<{
  readonly file: string
  readonly message: string
}> {}

/** Handlers by task name. */
export type Catalog = ReadonlyMap<string, Handler>

export interface TaskFile {
  readonly path: string
  readonly exports: Readonly<Record<string, unknown>>
  readonly tasks: ReadonlySet<Registered>
}

/** Where commands look for task files unless told otherwise. */
export const defaultTaskFolder = "workflows"

const isTaskFileName = (name: string): boolean =>
  /\.(m?[jt]s|[jt]sx)$/.test(name) && !/\.(d|test|spec)\.\w+$/.test(name)

const filesIn = (folder: string): Array<string> =>
  readdirSync(folder)
    .filter((name) => !name.startsWith(".") && !name.startsWith("_") && name !== "node_modules")
    .sort()
    .map((name) => join(folder, name))
    .flatMap((path) => (statSync(path).isDirectory() ? filesIn(path) : isTaskFileName(path) ? [path] : []))

const toPath = (given: string | URL): string =>
  given instanceof URL || given.startsWith("file:") ? fileURLToPath(given) : resolve(given)

/** The files inside a compiled program exist, and have no real path. */
const realPath = (file: string): string =>
  Result.getOrElse(
    Result.try(() => realpathSync(file)),
    () => file,
  )

const requireExisting = (given: string | URL): Effect.Effect<string, TaskFileError> =>
  Effect.suspend(() => {
    const file = toPath(given)
    return existsSync(file)
      ? Effect.succeed(realPath(file))
      : Effect.fail(new TaskFileError({ file, message: `There is no file or folder ${file}.` }))
  })

/** A module runs once in a process, so what each file was seen to define must be remembered. */
const seenWhileLoading = new Map<string, ReadonlyArray<Registered>>()

/** The program itself cannot be imported while it waits for its engine to start. */
const isThisProgram = (path: string): boolean =>
  process.argv[1] !== undefined && existsSync(process.argv[1]) && realPath(process.argv[1]) === path

/** Of a file that the program has imported earlier, only a stack tells which tasks came from it. */
const definedWhileLoading = (path: string, tasks: ReadonlyArray<Registered>): Array<Registered> => {
  const places = [`${path}:`, `${pathToFileURL(path).href}:`]
  return tasks.filter(({ origin }) => places.some((place) => origin?.stack?.includes(place)))
}

const load = async (path: string): Promise<TaskFile> => {
  const url = pathToFileURL(path).href
  const before = registry.tasks.length
  // An inline task's client may be made as its file loads.
  watchFetches()
  const exports: Record<string, unknown> = isThisProgram(path) ? {} : await import(url)
  if (!seenWhileLoading.has(path)) seenWhileLoading.set(path, registry.tasks.slice(before))

  const exported = Object.values(exports).flatMap((value) => registry.definitions.get(Object(value)) ?? [])
  const definedHere = definedWhileLoading(path, registry.tasks.slice(0, before))
  return { path, exports, tasks: new Set([...exported, ...definedHere, ...(seenWhileLoading.get(path) ?? [])]) }
}

/** One at a time, or a task defined by one file would be put down to another that happened to be loading. */
const loading = Semaphore.makeUnsafe(1)

export const loadTaskFile = (given: string | URL): Effect.Effect<TaskFile, TaskFileError> =>
  Effect.flatMap(requireExisting(given), (file) =>
    Effect.tryPromise({
      try: () => {
        if (statSync(file).isDirectory()) throw new Error("It is a folder, not a file.")
        return load(file)
      },
      catch: (thrown) =>
        new TaskFileError({ file, message: `Cannot load ${file}. ${errorSummary(recordLoadError(thrown))}` }),
    }).pipe(loading.withPermit),
  )

/** Checks the tasks of loaded files, and refuses two of one name. */
export const catalogOf = Effect.fnUntraced(function* (files: ReadonlyArray<Pick<TaskFile, "path" | "tasks">>) {
  const catalog = new Map<string, Handler>()
  // An onFailure task keeps its own file if that was given too. Otherwise the file of the task that names it loads it.
  const implied = files.map(({ path, tasks }) => ({ path, tasks: withOnFailureTasks(tasks) }))
  for (const { path: file, tasks } of [...files, ...implied]) {
    for (const task of tasks) {
      const { name } = task.options
      const first = catalog.get(name)
      if (first?.task === task) continue
      if (first !== undefined) {
        const where = first.file === file ? `twice in ${file}` : `in both ${first.file} and ${file}`
        return yield* new TaskFileError({ file, message: `The task name "${name}" is defined ${where}. Rename one.` })
      }
      const handler = yield* Effect.try({
        try: () => toHandler(task, file),
        catch: (error) => {
          const cause = (error instanceof Error ? error.message : String(error)).replace(/\s+/g, " ")
          return new TaskFileError({ file, message: `The task "${name}" in ${file} has a bad option: ${cause}` })
        },
      })
      catalog.set(name, handler)
    }
  }
  return catalog satisfies Catalog
})

/**
 * Loading a file does not show the tasks of the modules that it imports, if the program had imported those before.
 * A file without tasks of its own can only stand for them. One that has some may import others just to enqueue them.
 */
const withImportedTasks = Effect.fnUntraced(function* (
  files: ReadonlyArray<TaskFile>,
  others: ReadonlyArray<TaskFile>,
) {
  const found = withOnFailureTasks([...files, ...others].flatMap(({ tasks }) => [...tasks]))
  const all: Array<Pick<TaskFile, "path" | "tasks">> = [...files]
  for (const file of files.toSorted((a, b) => a.tasks.size - b.tasks.size)) {
    if (registry.tasks.every((task) => found.has(task))) break
    for (const module of modulesImportedBy(file.path)) {
      const tasks = definedWhileLoading(module, registry.tasks).filter((task) => !found.has(task))
      for (const task of tasks) found.add(task)
      // A task's process must not start the program again.
      if (file.tasks.size === 0)
        all.push({ path: isThisProgram(file.path) ? module : file.path, tasks: new Set(tasks) })
      else if (tasks.length > 0) {
        const names = tasks.map(({ options }) => `"${options.name}"`).join(", ")
        yield* warn(
          `This engine does not run ${names}, which ${file.path} imports. To run them, add ${module} to tasks.`,
        )
      }
    }
  }
  return all
})

/** The file whose loading defined a task: the outermost in its stack, since a helper may have called `task`. */
const fileOfDefinition = (definition: object): Effect.Effect<TaskFile, TaskFileError> => {
  const task = registry.definitions.get(definition)
  if (task === undefined) {
    const message = "Each of an engine's tasks must be a path or a definition, as made by task()."
    return Effect.fail(new TaskFileError({ file: "", message }))
  }
  const frames = [
    ...(task.origin?.stack ?? "").matchAll(/^\s*at (?!async )(?:.*? \()?((?:file:\/\/)?\/.+):\d+:\d+\)?$/gm),
  ]
  const files = frames.map(([, place = ""]) => toPath(place))
  const path = files.slice(1).findLast((file) => !file.includes("/node_modules/")) ?? files.at(-1) ?? ""
  return Effect.succeed({ path, exports: {}, tasks: new Set([task]) })
}

/** Loads files, and folders at any depth. In a folder, tests and names that start with `.` or `_` are passed over. */
export const loadCatalog = Effect.fnUntraced(function* (
  sources: ReadonlyArray<TaskSource<unknown>>,
): Effect.fn.Return<Catalog, TaskFileError> {
  const [files, definitions]: [Array<TaskFile>, Array<TaskFile>] = [[], []]
  for (const given of sources) {
    if (typeof given !== "string" && !(given instanceof URL)) {
      definitions.push(yield* fileOfDefinition(given))
      continue
    }
    const path = yield* requireExisting(given)
    const found = yield* Effect.try({
      try: () => (statSync(path).isDirectory() ? filesIn(path) : [path]),
      catch: (error) => new TaskFileError({ file: path, message: `Cannot read the folder ${path}: ${String(error)}` }),
    })
    for (const file of found) files.push(yield* loadTaskFile(file))
  }
  return yield* catalogOf([...(yield* withImportedTasks(files, definitions)), ...definitions])
})

export const noTasksIn = (paths: ReadonlyArray<unknown>): string =>
  `No task is defined in ${paths.join(", ")}. Define one with task({ name }, handler).`
