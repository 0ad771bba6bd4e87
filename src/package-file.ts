import { existsSync } from "node:fs"
import { fileURLToPath } from "node:url"

/** The absolute path of a file that ships in the package. This module lies one folder down, in `src/` or in `dist/`. */
export const packageFile = (path: string): string => fileURLToPath(new URL(`../${path}`, import.meta.url))

/** Bun always has the source. Deno and Node refuse TypeScript inside `node_modules`, so there they run what was built. */
const runsSource = "Bun" in globalThis || import.meta.url.endsWith(".ts")

/** The path of a module that is started as a process, from its name below `src/`, such as `worker/main`. */
export const packageScript = (name: string): string => packageFile(runsSource ? `src/${name}.ts` : `dist/${name}.js`)

/** False where a program has bundled or compiled snap into itself, which leaves the package's other files behind. */
export const hasPackageFiles = (): boolean =>
  ["worker/main", "define/graph-builder"].every((name) => existsSync(packageScript(name)))
