/** YAML as people write and paste it, where there is no doubt what they mean. */
import type { AST } from "effect/SchemaAST"
import { isMap } from "../../values/maps.ts"

const fenced = /^(\s*)(`{3,}|~{3,})[^\r\n]*([\s\S]*[\r\n])[ \t]*\2\s*$/

/** The text inside a Markdown fence that holds all of it. Lines keep their numbers. */
export const unfenced = (text: string): string => text.replace(fenced, "$1$3")

/** A document with `"1"` as 1, `"true"` as true, 2026 as text and one name as a list, where the schema wants those. */
export const asMeant = (ast: AST, value: unknown): unknown => {
  const word = typeof value === "string" ? value.trim() : ""
  switch (ast._tag) {
    case "Number":
      return /^[+-]?\d+(\.\d+)?$/.test(word) ? Number(word) : value
    case "Boolean":
      return /^(true|yes|on)$/i.test(word) ? true : /^(false|no|off)$/i.test(word) ? false : value
    case "String":
      // Not 1.10, which the parser has already made 1.1.
      return Number.isSafeInteger(value) ? String(value) : value
    case "Arrays": {
      const [item] = ast.rest
      // "a, b" may be one name or two.
      const items = /^[^\s,]+$/.test(word) && item?._tag === "String" ? [word] : value
      return item !== undefined && Array.isArray(items) ? items.map((each) => asMeant(item, each)) : value
    }
    case "Objects": {
      if (!isMap(value)) return value
      const entries = Object.entries(value).map(([key, field]) => {
        const type = (ast.propertySignatures.find(({ name }) => name === key) ?? ast.indexSignatures[0])?.type
        return [key, type === undefined ? field : asMeant(type, field)]
      })
      return Object.fromEntries(entries)
    }
    default:
      return value
  }
}
