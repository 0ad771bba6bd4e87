/** Remedies for files that Bun loads and Node does not, since Node only strips types and reads no tsconfig.json. */
import { runtime } from "./runtime.ts"

/** By an error's code and message, joined with a space. The first that matches counts. */
const remedies: ReadonlyArray<readonly [RegExp, string]> = [
  [
    /^ERR_UNSUPPORTED_TYPESCRIPT_SYNTAX /,
    "Node only strips types, so write this as plain JavaScript would, or run snap with Bun. TypeScript's erasableSyntaxOnly setting finds every such place.",
  ],
  [/^ERR_UNSUPPORTED_NODE_MODULES_TYPE_STRIPPING /, "Import that package's compiled JavaScript, or run snap with Bun."],
  [
    /^ERR_UNKNOWN_FILE_EXTENSION /,
    "Node loads only JavaScript and TypeScript without JSX. Compile it, or run snap with Bun.",
  ],
  [
    /^ERR_MODULE_NOT_FOUND Cannot find module |^ERR_UNSUPPORTED_DIR_IMPORT /,
    'On Node an import names a file in full, with the extension that it has on disk, as in "./mail.ts".',
  ],
  [
    /^ERR_MODULE_NOT_FOUND Cannot find package /,
    "Install it. If it is an alias from tsconfig.json, which Node does not read, use a relative path.",
  ],
  [/^ERR_IMPORT_ATTRIBUTE_MISSING /, 'End the import with: with { type: "json" }'],
  [
    /does not provide an export named|Named export '.*' not found/,
    'If that is a type, Node needs "import type" for it.',
  ],
  [
    /Cannot use import statement outside a module|Unexpected token 'export'/,
    'Node took the file for CommonJS. Set "type": "module" in package.json, or end the file\'s name with .mts or .mjs.',
  ],
  [/ Bun is not defined|Received protocol 'bun:'/, "This is Node. Use Node's own modules, or run snap with Bun."],
  [
    /^undefined Invalid or unexpected token/,
    "If the file or one that it imports has a decorator, which Node cannot run, compile it or run snap with Bun.",
  ],
]

/** What to do about an error from loading a file, where this runtime's own message does not say. */
export const loadAdvice = (code: unknown, message: string): string | undefined =>
  runtime === "node" ? remedies.find(([pattern]) => pattern.test(`${code} ${message}`))?.[1] : undefined
