/// <reference types="node" preserve="true" />
export * from "../client/index.js";
export { type Cluster, type ClusterOptions, startCluster } from "./start-cluster.js";
