/** Which of a project's own modules a file imports. No runtime tells that of a module which it has already loaded. */
import { readFileSync } from "node:fs"
import { createRequire } from "node:module"
import { isAbsolute } from "node:path"
import * as Result from "effect/Result"

const staticImport = /(?:^|;)\s*(?:import|export)\s*(?!\s|type\s)(?:[^"'`;]*?\bfrom\s*)?["']([^"']+)["']/gm

const importsOf = (file: string): Array<string> => {
  const source = Result.getOrElse(
    Result.try(() => readFileSync(file, "utf8")),
    () => "",
  )
  return [...source.matchAll(staticImport)].flatMap(([, specifier = ""]) => {
    const path = Result.getOrElse(
      Result.try(() => createRequire(file).resolve(specifier)),
      () => "",
    )
    return isAbsolute(path) && !path.includes("/node_modules/") && !specifier.startsWith("snap-orchestrator")
      ? [path]
      : []
  })
}

/** At any depth, by static imports. */
export const modulesImportedBy = (file: string): Array<string> => {
  const found = new Set([file])
  for (const each of found) for (const path of importsOf(each)) found.add(path)
  return [...found].slice(1)
}
