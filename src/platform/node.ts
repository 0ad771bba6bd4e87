/** What Node needs, and the other runtimes do not. */
import { cacheFolder } from "./cache-folder.ts"
import { runtime } from "./runtime.ts"

/**
 * Early versions of Node 24 call the first two experimental. The third, about a package.json without a `type`, would
 * be repeated in the output of every task.
 */
const needless = /^(SQLite|Type Stripping) is an experimental feature|^Module type of .* is not specified/

/** Holds back those warnings, and no others, until the function that it gives is called. */
const holdWarnings = (): (() => void) => {
  const emit = process.emitWarning
  process.emitWarning = (warning: string | Error, ...rest: Array<unknown>): void => {
    if (!needless.test(String(warning))) Reflect.apply(emit, process, [warning, ...rest])
  }
  return () => {
    process.emitWarning = emit
  }
}

/** Node warns when the module is first loaded. This may be an application's process, so it is left as it was. */
export const loadSqliteQuietly = (): void => {
  const release = holdWarnings()
  try {
    process.getBuiltinModule("node:sqlite")
  } finally {
    release()
  }
}

/** For a process that is snap's own: the command, or a task's. Call it before loading the bulk of the code. */
export const prepareOwnProcess = (): void => {
  if (runtime !== "node") return
  holdWarnings()
  // This also keeps task files with their types stripped. If the folder cannot be written, Node does without.
  process.getBuiltinModule("node:module").enableCompileCache(`${cacheFolder()}/node`)
}

/** Node queues what a full pipe does not take, so a task that crashed or spun would lose the last of its output. */
export const writeOutputAtOnce = (): void => {
  if (runtime !== "node") return
  for (const stream of [process.stdout, process.stderr]) Reflect.get(stream, "_handle")?.setBlocking?.(true)
}

/** Flags that decide how modules load. Others, such as `--inspect`, `--watch` and `--env-file`, are the parent's alone. */
const loaderFlagWithValue = /^(--import|--require|-r|--(experimental-)?loader|--conditions|-C)(=|$)/
const loaderSwitch =
  /^--(no-)?((experimental-)?(strip|transform)-types|enable-source-maps|preserve-symlinks|warnings|use-(system-ca|env-proxy))$/

/** Of Node's own flags, those that a child needs to load a task file as its parent did, as under `--import tsx`. */
export const inheritedFlags = (flags: ReadonlyArray<string>): Array<string> =>
  flags.flatMap((flag, at) => {
    if (loaderFlagWithValue.test(flag)) return flags.slice(at, at + (flag.includes("=") ? 1 : 2))
    return loaderSwitch.test(flag) ? [flag] : []
  })
