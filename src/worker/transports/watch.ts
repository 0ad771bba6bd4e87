/** Watches every way in which a task can spend, and spares a task that has none of them the cost of that. */
import { registry } from "../../define/registry.ts"
import { readImport } from "../../platform/read-import.ts"
import { beforePrograms } from "../../platform/starting-programs.ts"
import { watchFetch, watchNodeFetch } from "./fetch.ts"
import { watchNodeClients } from "./node-clients.ts"
import { isFirstToWatch } from "./route.ts"

const noteUnseen = (): void => registry.currentAttempt()?.noteUnseen()

/** Those that a task file can take hold of as it loads. */
export const watchFetches = (): void => {
  watchFetch()
  watchNodeFetch()
}

export const watchCalls = (): void => {
  watchFetches()
  if (!isFirstToWatch("Calls")) return
  watchNodeClients()
  beforePrograms(noteUnseen)
  globalThis.WebSocket = new Proxy(WebSocket, {
    construct: (...args) => {
      noteUnseen()
      return Reflect.construct(...args)
    },
  })
}

const staticImport = /\b(?:from|import)\s*["']([^"'\n]+)["']/g
const harmlessImport =
  /^(snap-orchestrator|(node:)?(assert|buffer|crypto|events|fs|os|path|timers|url|util|zlib)(\/\w+)?)$/
const mayNeedMore = /\b(require|getBuiltinModule|spend)\b|\bimport\s*[(/]|\bfrom\s*\//

/** Whether the text of a file, and of those that it imports, shows that `fetch` is all there is to watch. */
const hasOnlyFetch = async (specifier: string, importer: string, read: Set<string>): Promise<boolean> => {
  const file = await readImport(specifier, importer)
  if (file === undefined || mayNeedMore.test(file.text)) return false
  if (read.has(file.path)) return true
  read.add(file.path)
  const imports = [...file.text.matchAll(staticImport)].map(([, name = ""]) => name)
  for (const name of imports.filter((name) => !harmlessImport.test(name)))
    if (!name.startsWith(".") || !(await hasOnlyFetch(name, file.path, read))) return false
  return true
}

/** For a process that serves one task, to whose start {@link watchCalls} adds some milliseconds. */
export const watchCallsOf = async (file: string): Promise<void> =>
  (await hasOnlyFetch(file, file, new Set())) ? watchFetch() : watchCalls()
