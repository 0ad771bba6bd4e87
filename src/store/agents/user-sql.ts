/** Checking that a user's SQL is one SELECT, and fitting it to the database. Pure. */
import type { Dialect } from "../connection/sql.ts"
import { fullTextTables } from "./views.ts"

const shared = String.raw`--[^\n\r]*|/\*[^]*?(?:\*/|$)|'(?:[^']|'')*'|"(?:[^"]|"")*"|\?\d*`
const word = String.raw`[\w$\u0080-\uffff]+|[^]`
const tokens: Record<Dialect, RegExp> = {
  sqlite: new RegExp(`${shared}|\`[^\`]*\`|\\[[^\\]]*\\]|${word}`, "g"),
  postgres: new RegExp(`${shared}|[eE]'|[uU]&|${word}`, "g"),
}

/** A read-only transaction does not stop these from reaching the server's files, locks or other sessions. */
const serverFunction = /^"?(pg_\w+|lo_\w+|dblink\w*|set_config|\w+_to_xml\w*|ts_stat|ts_rewrite)"?$/i
/** Ways of quoting that would hide text from the check. */
const otherQuoting = /^([eE]'|[uU]&|\d*\$(?!\d+$).*)$/

/** Gives the statement without its comments, ready to be a subquery. Throws a SyntaxError that says why not. */
export const checkedSelect = (text: string, dialect: Dialect): string => {
  const parts = (text.match(tokens[dialect]) ?? []).map((part) => (/^(--|\/\*)/.test(part) ? " " : part))
  while (/^[\s;]$/.test(parts.at(-1) ?? "x")) parts.pop()
  const first = parts.find((part) => !/^[\s(]$/.test(part))
  if (!/^(select|with)$/i.test(first ?? "")) throw new SyntaxError("Only one SELECT or WITH statement is allowed.")

  let [depth, placeholders] = [0, 0]
  const fitted = parts.map((part) => {
    depth += part === "(" ? 1 : part === ")" ? -1 : 0
    if (part === ";") throw new SyntaxError("Only one statement is allowed.")
    if (depth < 0 || part === "'" || part === '"') throw new SyntaxError(`A ${part} has no partner.`)
    if (dialect === "sqlite") return Object.hasOwn(fullTextTables, part.toLowerCase()) ? `snap_${part}` : part
    if (serverFunction.test(part)) throw new SyntaxError(`${part} is not allowed: a query reads snap's tables only.`)
    if (otherQuoting.test(part)) throw new SyntaxError("Write text in plain single quotes, or pass it in params.")
    return part.startsWith("?") ? `$${part.slice(1) || ++placeholders}` : part
  })
  return fitted.join("")
}
