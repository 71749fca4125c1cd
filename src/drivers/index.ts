export { driverContract } from './contract.js';
export type { Driver, DriverFactory, DriverItem, DriverSettings, DriverSpace, DriverValue } from './driver.js';
export { redisDriver } from './redis/index.js';
