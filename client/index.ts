export { CairnError, type ErrorCode } from "../core/errors.js";
export { connect } from "./connect.js";
export type * from "./types/types.js";
