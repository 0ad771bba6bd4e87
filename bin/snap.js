#!/bin/sh
":" //; command -v bun >/dev/null && exec bun "$0" "$@"
":" //; command -v deno >/dev/null && exec deno run --allow-all "$0" "$@"
":" //; command -v node >/dev/null && exec node "$0" "$@"
":" //; echo "snap needs Bun, Deno or Node, and none is on the PATH. Install Bun from https://bun.sh." >&2; exit 1

// The lines above are a shell script that picks a runtime. To that runtime they are four strings with comments.

/** These never load an application's files, so the copy of Effect in their bundle never meets the application's. */
const bundled = /^(list|show|logs|status|cost|budget|calibration|price|prices|usage|export|import|diff)$/

const args = process.argv.slice(2)
const has = (path) => process.getBuiltinModule("node:fs").existsSync(new URL(path, import.meta.url))

const refuse = (message) => {
  console.error(message)
  process.exit(1)
}

if ("Bun" in globalThis) {
  // An installation from git has no dist/.
  const isBuilt = has("../dist/task.cjs")
  if (isBuilt && args[0] === "task") {
    // Bytecode is CommonJS, which has no import.meta of its own.
    globalThis.snapImportMeta = import.meta
    await import.meta.require("../dist/task.cjs").runTaskCli(args.slice(1))
  }
  await import(isBuilt && bundled.test(args[0]) ? "../dist/bundle.js" : "../src/cli/main.ts")
} else {
  await import("../src/platform/require-runtime.js").catch((error) => refuse(error.message))
  const isBuilt = has("../dist")
  if (!isBuilt && import.meta.url.includes("/node_modules/")) {
    refuse("This copy of snap has only its source, which only Bun runs from node_modules. Install snap's tarball.")
  }
  await import(new URL(isBuilt ? "../dist/cli/main.js" : "../src/cli/main.ts", import.meta.url).href)
}
