import { type Sql, sql } from "../../connection/sql.ts"

/** A part of a list. Pages count from 1. */
export interface Slice {
  readonly page: number
  readonly size: number
}

/** The end of a statement that selects a slice. */
export const sliceClause = ({ page, size }: Slice): Sql => sql`LIMIT ${size} OFFSET ${(page - 1) * size}`

/** Whether a text holds `part`, in any case of ASCII letters. `%` and `_` stand for themselves. */
export const contains = (text: Sql, part: string): Sql =>
  sql`LOWER(${text}) LIKE LOWER(${`%${part.replace(/[!%_]/g, "!$&")}%`}) ESCAPE '!'`
