/** Reads a module's source by the cheapest means, for a process that has loaded nothing yet. */
import { runtime } from "./runtime.ts"

/** `specifier` is a path, or relative to the path `importer`. Undefined if it names no file as it stands. */
export const readImport = async (
  specifier: string,
  importer: string,
): Promise<{ readonly path: string; readonly text: string } | undefined> => {
  try {
    const folder = importer.slice(0, importer.lastIndexOf("/") + 1)
    if (runtime === "bun") {
      const path = specifier === importer ? importer : Bun.resolveSync(specifier, folder)
      return { path, text: await Bun.file(path).text() }
    }
    const path = process.getBuiltinModule("node:path").resolve(folder, specifier)
    return { path, text: process.getBuiltinModule("node:fs").readFileSync(path, "utf8") }
  } catch {
    return undefined
  }
}
