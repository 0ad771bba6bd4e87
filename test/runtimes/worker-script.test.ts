import { expect, test } from "bun:test"
import { readFileSync } from "node:fs"
import { dirname, join, resolve } from "node:path"
import { bundleSources } from "../../src/platform/worker-script.ts"
import { root } from "../support/cli.ts"

test("a change to any file in the worker's bundle makes a new bundle", () => {
  const scanner = new Bun.Transpiler({ loader: "ts" })
  const bundled = new Set([join(root, "src/compiled-worker.ts")])
  for (const file of bundled)
    for (const { kind, path } of scanner.scanImports(readFileSync(file, "utf8")))
      if (kind === "import-statement" && path.startsWith(".")) bundled.add(resolve(dirname(file), path))
  expect(bundled).toContain(join(root, "src/worker/attempt.ts"))
  expect([...bundled.difference(new Set(bundleSources()))]).toEqual([])
})
